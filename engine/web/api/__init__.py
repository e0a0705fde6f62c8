"""The JSON API. Every route but sign-in needs a user, a role and the ward."""

from fastapi import FastAPI

from ..app_state import AppState
from . import alerts, beds, care, operations, sessions, users, wards


def add_routes(app: FastAPI, state: AppState) -> None:
    app.state.wardbeat = state
    for module in (sessions, beds, alerts, wards, care, operations, users):
        app.include_router(module.router)
