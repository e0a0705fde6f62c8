"""Signing in and out."""

from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field

from ...admin.access import SESSION_S, TooManyAttempts
from ..auth import Anyone, TheApp, refuse_cross_site, set_session, token_of
from ..desk import Desk
from .common import Body, make_router

router = make_router("Sessions")


class Credentials(Body):
    name: str = Field(max_length=64)
    password: str = Field(max_length=1024)
    cookie: bool = False
    """Put the token in a cookie that scripts cannot read, instead of in the answer."""


class SignedIn(BaseModel):
    token: str | None
    expires_in_s: int


class Me(BaseModel):
    name: str
    role: str
    every_ward: bool
    wards: list[str]


@router.post("/sign-in")
def sign_in(
    credentials: Credentials, request: Request, response: Response, state: TheApp
) -> SignedIn:
    """Open to all. Five failures for a name, or 30 from an address, block it for five minutes."""
    if credentials.cookie:
        refuse_cross_site(request)
    address = request.client.host if request.client else "unknown"
    try:
        token = state.access.sign_in(credentials.name, credentials.password, address)
    except TooManyAttempts as error:
        raise HTTPException(429, str(error), {"Retry-After": "300"}) from None
    if token is None:
        raise HTTPException(401, "The name or the password is wrong.")
    if credentials.cookie:
        set_session(request, response, token)
    return SignedIn(token=None if credentials.cookie else token, expires_in_s=SESSION_S)


@router.get("/sign-in", include_in_schema=False)
def follow_invitation(request: Request, state: TheApp, invitation: str = "") -> Response:
    token = state.access.accept_invitation(invitation)
    if token is None:
        raise HTTPException(401, "This link is not from this run. Use the newest one, or sign in.")
    response = RedirectResponse("/", 303)
    set_session(request, response, token)
    return response


@router.post("/sign-out", status_code=204)
def sign_out(request: Request, response: Response, state: TheApp, user: Anyone) -> None:
    """Revoke the token that this request carries."""
    state.access.sign_out(token_of(request))
    set_session(request, response, None)


@router.get("/me")
def me(state: TheApp, user: Anyone) -> Me:
    """The caller, with those of their wards that were added or have sent signal."""
    wards = Desk(state).wards(user)
    return Me(name=user.name, role=user.role, every_ward=user.wards is None, wards=wards)
