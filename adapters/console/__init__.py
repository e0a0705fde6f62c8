"""The web console: pages that draw what the engine's JSON API gives them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wardbeat.engine import Host, hookimpl

if TYPE_CHECKING:
    from fastapi import FastAPI

    from wardbeat.engine import ConsolePage, Service


@hookimpl
def wardbeat_console_pages() -> tuple[ConsolePage, ...]:
    from .pages import PAGES

    return PAGES


@hookimpl
def wardbeat_routes(app: FastAPI, service: Service) -> None:
    from starlette.exceptions import HTTPException

    from . import pages, reference, strips
    from .uploads import routes as uploads

    app.include_router(strips.router(service.desk))
    app.include_router(uploads.router(service))
    app.include_router(reference.router)
    app.include_router(pages.router(list(Host().console_pages.values())))
    app.exception_handler(HTTPException)(pages.refuse)
