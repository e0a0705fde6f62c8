"""Bounded HTTP exchanges, and what their failures mean."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http.client import responses
from ipaddress import ip_address
from typing import Any

import httpx

from wardbeat.adapters.common.tls import ClientTls
from wardbeat.engine import DeliveryRejected, RetryLater, WardbeatError

from .document import MAX_BYTES

CONNECT_TIMEOUT_S = 5.0
MAX_RETRY_AFTER_S = 3600.0
MAX_CONNECTIONS = 16

# httpx logs every URL at level INFO, and a search's URL names a patient.
logging.getLogger("httpx").setLevel(logging.WARNING)

_ABOUT_THE_CLIENT = (401, 407, 429)
"""Any other status may be the answer to one patient's finding alone."""

# These are retried until someone mends the setting.
_HINTS = {
    401: "Check the token or the SMART client's registration.",
    403: "Check the rights and scopes of this client.",
    404: "Check that url is the server's FHIR base.",
    405: "Check url, and set transactions = false for a server without them.",
    407: "Check the proxy setting.",
}


@dataclass(frozen=True)
class HttpResponse:
    status: int
    headers: httpx.Headers
    body: bytes

    def failure(self, who: str, detail: str = "") -> WardbeatError:
        said = f"{who} answered {self.status} {responses.get(self.status, '')}".strip()
        said += f" ({detail})." if detail else "."
        if 300 <= self.status < 400:
            return RetryLater(f"{said} Redirects are not followed: set url to the final address.")
        if self.status in (*_HINTS, 408, 425, 429) or self.status >= 500:
            return RetryLater(
                f"{said} {_HINTS.get(self.status, '')}".strip(),
                self.retry_after_s(),
                unavailable=self.status in _ABOUT_THE_CLIENT,
            )
        return DeliveryRejected(said)

    def retry_after_s(self) -> float | None:
        value = self.headers.get("retry-after", "").strip()
        try:
            wait_s = (
                int(value)
                if value.isdigit()
                else parsedate_to_datetime(value).timestamp() - time.time()
            )
        except (ValueError, OverflowError):
            return None
        return min(max(wait_s, 0.0), MAX_RETRY_AFTER_S)


class Transport:
    """Follows no redirect, and takes neither proxy nor credentials from the environment."""

    def __init__(self, tls: ClientTls, proxy: str | None, timeout_s: float) -> None:
        self._tls = tls
        self._proxy = proxy
        self._timeout_s = timeout_s
        self._client: httpx.AsyncClient | None = None

    async def exchange(self, method: str, url: str, **request: Any) -> HttpResponse:
        """Return the answer, whatever its status, or raise `RetryLater`."""
        if self._client is None:
            self._client = httpx.AsyncClient(
                verify=self._tls.context(),
                proxy=self._proxy,
                trust_env=False,
                timeout=httpx.Timeout(None, connect=CONNECT_TIMEOUT_S),
                limits=httpx.Limits(max_connections=MAX_CONNECTIONS),
                headers={"user-agent": "wardbeat"},
            )
        host = httpx.URL(url).netloc.decode()
        try:
            # One limit for the whole exchange: httpx's own would wait on a trickle for ever.
            async with (
                asyncio.timeout(self._timeout_s),
                self._client.stream(method, url, **request) as response,
            ):
                body = bytearray()
                async for chunk in response.aiter_bytes():
                    body += chunk
                    if len(body) > MAX_BYTES:
                        raise RetryLater(
                            f"The answer of {host} is over {MAX_BYTES // 10**6} MB. "
                            "If it is a page of a search, lower page_size."
                        )
                return HttpResponse(response.status_code, response.headers, bytes(body))
        except TimeoutError:
            raise RetryLater(
                f"{host} did not answer within {self._timeout_s:g} s. Check it, or raise timeout_s."
            ) from None
        except (httpx.HTTPError, OSError) as error:
            unsent = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError)
            cause = f"The connection to {host} failed: {_explain(error)}"
            raise RetryLater(cause, unavailable=unsent) from None

    async def close(self) -> None:
        client, self._client = self._client, None
        if client:
            await client.aclose()


def check_url(url: str, allow_plain_http: bool) -> None:
    """Raise `ValueError` unless patient data and tokens may go there."""
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        parts = httpx.URL()
    if parts.scheme not in ("http", "https") or not parts.host or (parts.port or 0) > 65535:
        raise ValueError("write the address in full, as in https://ehr.example.org/fhir")
    if parts.userinfo:
        raise ValueError("keep credentials out of the address: use token or smart")
    if parts.scheme == "http" and not (allow_plain_http or _is_loopback(parts.host)):
        raise ValueError(
            f"plain HTTP to {parts.host} is not encrypted: use https, "
            "or set allow_plain_http = true on a network that you trust"
        )


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host == "localhost"


def _explain(error: Exception) -> str:
    if isinstance(error, httpx.ProtocolError):  # its text may quote a token or the peer's bytes
        return "it closed, or does not speak HTTP. Check url, and whether it wants tls.cert_file."
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return f"{error}. Check the host name, and give a private authority as tls.ca_file."
    cause = str(error) or "the connection timed out or broke"
    return f"{cause}. Check url and tls, and that the server is running."
