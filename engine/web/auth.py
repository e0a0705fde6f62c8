"""Who is calling, by bearer token or session cookie, and whether they may."""

from typing import Annotated, Any, TypeAlias

from fastapi import Depends, HTTPException, Request, Response, Security
from fastapi.security import HTTPBearer

from ..admin.access import SESSION_S, Role, User
from .app_state import AppState

SESSION_COOKIE = "wardbeat_session"
NAMELESS = "-"
"""In a path, the ward of a wearable that has none, or the bed of a room that has one."""
_BEARER = HTTPBearer(scheme_name="token", auto_error=False)
"""Only so that OpenAPI names each route's role."""


async def _state(request: Request) -> AppState:
    state: AppState = request.app.state.wardbeat
    return state


TheApp: TypeAlias = Annotated[AppState, Depends(_state)]


def needs(role: Role, *, any_ward: bool = False) -> Any:
    documented = Security(_BEARER, scopes=[role])

    def check(request: Request, state: TheApp, _: Any = documented) -> User:
        _restore_names(request.path_params)
        user = state.access.user_of(token_of(request))
        if user is None:
            hint = "Sign in, or send a valid bearer token."
            raise HTTPException(401, hint, {"WWW-Authenticate": "Bearer"})
        if not user.has_role(role):
            raise HTTPException(403, f"This needs the role {role}. Ask an admin for it.")
        if not (any_ward or user.has_ward(request.path_params.get("ward"))):
            raise HTTPException(403, "This is outside your wards. Ask an admin for access.")
        return user

    return Depends(check)


Anyone: TypeAlias = Annotated[User, needs("viewer", any_ward=True)]
Viewer: TypeAlias = Annotated[User, needs("viewer")]
Clinician: TypeAlias = Annotated[User, needs("clinician")]
Admin: TypeAlias = Annotated[User, needs("admin")]


def token_of(request: Request) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return token.strip()
    token = request.cookies.get(SESSION_COOKIE, "")
    if token and request.method not in ("GET", "HEAD"):
        refuse_cross_site(request)
    return token


def refuse_cross_site(request: Request) -> None:
    """Another site's page can add no header without our leave, which we never give."""
    foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    if foreign or "x-requested-with" not in request.headers:
        raise HTTPException(
            403, "With a session cookie, send X-Requested-With, from a page of this server."
        )


def set_session(request: Request, response: Response, token: str | None) -> None:
    """Start a browser's session, or end it."""
    # Browsers send Origin truly, so it also tells of TLS that ends at a proxy.
    secure = request.headers.get("origin", str(request.url)).startswith("https:")
    response.set_cookie(
        SESSION_COOKIE,
        token or "",
        max_age=SESSION_S if token else 0,
        secure=secure,
        httponly=True,
        samesite="strict",
    )


def _restore_names(parameters: dict[str, Any]) -> None:
    """The server leaves %2F escaped, so that a name such as Med/Surg stays one part of a path."""
    for name in parameters.keys() & {"ward", "bed"}:
        value = parameters[name]
        parameters[name] = "" if value == NAMELESS else value.replace("%2F", "/")
