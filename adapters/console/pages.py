"""The pages and their files. A page is an empty frame, which its script fills."""

import html
import json
from collections.abc import Callable, Coroutine
from pathlib import Path
from string import Template
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Request, Response
from fastapi.exception_handlers import http_exception_handler
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from wardbeat.engine import ConsolePage, Desk, User

_FOLDER = Path(__file__).parent
_SCRIPTS = _FOLDER / "static" / "pages"
# A plugin's script may lie beside its source and its weights.
_SERVED_SUFFIXES = (".js", ".css", ".svg", ".png")

PAGES = (
    ConsolePage("/", _SCRIPTS / "wards.js", "Wards", any_ward=True),
    ConsolePage("/wards/{ward}", _SCRIPTS / "ward.js", "Beds"),
    ConsolePage("/wards/{ward}/stays/{anchor}", _SCRIPTS / "bed.js"),
    ConsolePage("/wards/{ward}/alerts", _SCRIPTS / "alerts.js", "Alerts"),
    ConsolePage("/wards/{ward}/alerts/{alert}", _SCRIPTS / "alert.js"),
    ConsolePage(
        "/wards/{ward}/care", _SCRIPTS / "care.js", "Overrides and standby", role="clinician"
    ),
    ConsolePage("/quality", _SCRIPTS / "quality.js", "Alert quality", any_ward=True),
    ConsolePage("/uploads", _SCRIPTS / "uploads.js", "Uploads", any_ward=True),
    ConsolePage("/admin/plugins", _SCRIPTS / "plugins.js", "Plugins", role="admin", any_ward=True),
    ConsolePage("/admin/feeds", _SCRIPTS / "feeds.js", "Feeds", role="admin"),
    ConsolePage("/admin/outbox", _SCRIPTS / "outbox.js", "Outbox", role="admin"),
    ConsolePage("/admin/messages", _SCRIPTS / "messages.js", "Messages", role="admin"),
    ConsolePage("/admin/users", _SCRIPTS / "users.js", "Users", role="admin"),
    ConsolePage("/admin/audit", _SCRIPTS / "audit.js", "Audit", role="admin"),
    ConsolePage("/api", _SCRIPTS / "reference.js", "API", any_ward=True),
)


def router(pages: list[ConsolePage]) -> APIRouter:
    routes = APIRouter(route_class=_PageRoute, include_in_schema=False)
    routes.add_api_route("/sign-in", _sign_in)
    for number, page in enumerate(pages):
        folder = "/static/pages"
        if page.script.parent != _SCRIPTS:
            folder, check = f"/static/plugins/{number}", Desk.needs(page.role, any_ward=True)
            files = _files(page.script.parent, _SERVED_SUFFIXES)
            routes.add_api_route(f"{folder}/{{file:path}}", files, dependencies=[check])
        routes.add_api_route(page.path, _frame(page, f"{folder}/{quote(page.script.name)}", pages))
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


def _frame(page: ConsolePage, script: str, pages: list[ConsolePage]) -> Callable[..., Any]:
    async def frame(
        request: Request, user: Annotated[User, Desk.needs(page.role, any_ward=page.any_ward)]
    ) -> Response:
        links = [(each.path, each.title) for each in pages if each.title and _may_open(user, each)]
        parameters = json.dumps(request.path_params)
        return _render("page", script=script, parameters=parameters, links=json.dumps(links))

    return frame


def _may_open(user: User, page: ConsolePage) -> bool:
    """A ward's tabs show only within that ward."""
    in_reach = page.any_ward or "{ward}" in page.path or user.has_ward(None)
    return in_reach and user.has_role(page.role)


def _files(folder: Path, suffixes: tuple[str, ...] = ("",)) -> Callable[..., Any]:
    files = StaticFiles(directory=folder)

    async def static(file: str, request: Request) -> Response:
        if not file.endswith(suffixes):
            raise HTTPException(404)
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
