"""The pages and their files. A page is an empty frame, which its script in static/pages/ fills."""

import html
import json
from collections.abc import Callable, Coroutine
from pathlib import Path
from string import Template
from typing import Any, Literal, NamedTuple
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from wardbeat.engine import Desk

_FOLDER = Path(__file__).parent


class Page(NamedTuple):
    path: str
    script: str
    role: Literal["viewer", "clinician", "admin"] = "viewer"
    any_ward: bool = False
    """It shows users what belongs to their own wards."""


PAGES = (
    Page("/", "wards", any_ward=True),
    Page("/wards/{ward}", "ward"),
    Page("/wards/{ward}/stays/{anchor}", "bed"),
    Page("/wards/{ward}/alerts", "alerts"),
    Page("/wards/{ward}/alerts/{alert}", "alert"),
    Page("/wards/{ward}/care", "care", "clinician"),
    Page("/quality", "quality", any_ward=True),
    Page("/uploads", "uploads", any_ward=True),
    Page("/admin/plugins", "plugins", "admin", any_ward=True),
    Page("/admin/feeds", "feeds", "admin"),
    Page("/admin/outbox", "outbox", "admin"),
    Page("/admin/messages", "messages", "admin"),
    Page("/admin/users", "users", "admin"),
    Page("/admin/audit", "audit", "admin"),
    Page("/api", "reference", any_ward=True),
)


def router() -> APIRouter:
    routes = APIRouter(route_class=_PageRoute, include_in_schema=False)
    for page in PAGES:
        check = Desk.needs(page.role, any_ward=page.any_ward)
        routes.add_api_route(page.path, _frame(page.script), dependencies=[check])
    routes.add_api_route("/sign-in", _sign_in)
    routes.add_api_route("/static/open/{file}", _files(_FOLDER / "static" / "open"))
    signed_in = [Desk.needs("viewer", any_ward=True)]
    routes.add_api_route("/static/{file:path}", _files(_FOLDER / "static"), dependencies=signed_in)
    return routes


class _PageRoute(APIRoute):
    """Refuses in a way that a person at a browser can act on."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()

        async def answer_or_explain(request: Request) -> Response:
            try:
                return await answer(request)
            except HTTPException as refusal:
                if refusal.status_code == 401 and "authorization" not in request.headers:
                    wanted = urlencode({"next": quote(request.url.path, safe="/%")})
                    return RedirectResponse(f"/sign-in?{wanted}", 303)
                return _refusal(refusal)

        return answer_or_explain


async def refuse(request: Request, refusal: HTTPException) -> Response:
    """A browser that follows a stale or mistyped link gets a page, and any other caller JSON."""
    if request.headers.get("accept", "").startswith("text/html,application/xhtml"):
        return _refusal(refusal)
    return await http_exception_handler(request, refusal)


def _refusal(refusal: HTTPException) -> Response:
    title = "Not for this account" if refusal.status_code == 403 else "This page cannot be shown"
    is_unknown = refusal.detail == "Not Found"
    cause = "There is nothing at this address." if is_unknown else str(refusal.detail)
    return _render("refusal", refusal.status_code, title=title, cause=cause)


async def _sign_in() -> Response:
    return _render("sign-in")


def _frame(script: str) -> Callable[[Request], Coroutine[Any, Any, Response]]:
    async def page(request: Request) -> Response:
        return _render("page", script=script, parameters=json.dumps(request.path_params))

    return page


def _files(folder: Path) -> Callable[[str, Request], Coroutine[Any, Any, Response]]:
    files = StaticFiles(directory=folder)

    async def static(file: str, request: Request) -> Response:
        response = await files.get_response(file, request.scope)
        response.headers["Cache-Control"] = "private, no-cache"
        return response

    return static


def _render(name: str, status: int = 200, **texts: str) -> Response:
    layout, body = (
        Template((_FOLDER / "templates" / f"{each}.html").read_text("utf-8"))
        for each in ("layout", name)
    )
    escaped = {key: html.escape(text) for key, text in texts.items()}
    return HTMLResponse(layout.substitute(body=body.substitute(escaped)), status)
