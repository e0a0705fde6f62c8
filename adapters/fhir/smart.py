"""SMART Backend Services: a signed assertion is traded for a short-lived bearer token."""

import asyncio
import re
import time
import uuid
from dataclasses import dataclass, field

import jwt
from pydantic import BaseModel, Field, ValidationError

from wardbeat.engine import RetryLater, Secret, Settings

from .keys import SigningKey
from .transport import HttpResponse, Transport, check_url

# Under the five minutes that SMART allows, in case our clock is ahead.
ASSERTION_LIFE_S = 240
RENEW_AT_SHARE_OF_LIFE = 0.8
_ACCEPT_JSON = {"accept": "application/json"}


class SmartSettings(Settings):
    client_id: str
    key: Secret
    """The private key in PEM. Its kind decides between RS384 and ES384."""
    key_id: str | None = None
    """The key's `kid`, if it is not the one that `wardbeat fhir keygen` printed."""
    token_url: str | None = None
    """Default: what the server's .well-known/smart-configuration gives."""
    scope: str | None = None


class _Discovery(BaseModel):
    token_endpoint: str


class _Grant(BaseModel):
    access_token: str = Field(min_length=1)
    expires_in: float = 300


@dataclass(repr=False)
class SmartTokens:
    _settings: SmartSettings
    _transport: Transport
    _server_url: str
    _default_scope: str
    _allow_plain_http: bool
    _token: str = ""
    _renew_at: float = 0.0
    _renewing: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def token(self, refused: str | None = None) -> str:
        """A live token, and a new one if the present one is the one that was `refused`."""
        async with self._renewing:
            if self._token in ("", refused) or time.monotonic() >= self._renew_at:
                asked_at = time.monotonic()
                grant = await self._ask(self._settings.token_url or await self._discover())
                self._token = grant.access_token
                self._renew_at = asked_at + grant.expires_in * RENEW_AT_SHARE_OF_LIFE
            return self._token

    async def _discover(self) -> str:
        url = f"{self._server_url}/.well-known/smart-configuration"
        response = await self._transport.exchange("GET", url, headers=_ACCEPT_JSON)
        try:
            token_url = _Discovery.model_validate_json(response.body).token_endpoint
            check_url(token_url, self._allow_plain_http)
        except ValidationError:
            raise RetryLater(
                f"{url} gives no token_endpoint (status {response.status}). Set smart.token_url."
            ) from None
        except ValueError as error:
            raise RetryLater(f"The server's token_endpoint is refused: {error}.") from None
        return token_url

    async def _ask(self, token_url: str) -> _Grant:
        form = {
            "grant_type": "client_credentials",
            "scope": self._settings.scope or self._default_scope,
            "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            "client_assertion": self._assertion(token_url),
        }
        response = await self._transport.exchange(
            "POST", token_url, data=form, headers=_ACCEPT_JSON
        )
        try:
            return _Grant.model_validate_json(response.body)
        except ValidationError:
            raise _refusal(response, token_url) from None

    def _assertion(self, token_url: str) -> str:
        key = SigningKey.from_pem(self._settings.key.read())
        jwk = key.public_jwk()
        claims = {
            "iss": self._settings.client_id,
            "sub": self._settings.client_id,
            "aud": token_url,
            "exp": int(time.time()) + ASSERTION_LIFE_S,
            "jti": str(uuid.uuid4()),
        }
        headers = {"kid": self._settings.key_id or jwk["kid"]}
        return jwt.encode(claims, key.private, jwk["alg"], headers)


def _refusal(response: HttpResponse, token_url: str) -> RetryLater:
    """No finding is to blame for a missing token, so none is ever rejected for it."""
    error = re.search(rb'"error"\s*:\s*"(\w{1,40})"', response.body)
    reason = f"status {response.status}" + (f", {error[1].decode()}" if error else "")
    return RetryLater(
        f"{token_url} gave no token ({reason}). Check smart.client_id and smart.scope, that the "
        "key's JWKS is registered there, and this machine's clock.",
        response.retry_after_s(),
        unavailable=True,
    )
