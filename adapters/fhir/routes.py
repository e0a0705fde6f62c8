"""The HTTP side of FHIR intake, under /fhir."""

import asyncio
from datetime import UTC, datetime
from importlib.metadata import version

from fastapi import APIRouter, Request, Response
from starlette.requests import ClientDisconnect

from wardbeat.engine import IntakeUnavailable, RetryLater, Service, User

from .document import MAX_BYTES, MEDIA_TYPE, TOO_LARGE, Json, serialise
from .source import FhirSource, Forbidden, Receipt

BODY_TIMEOUT_S = 60
MAX_BYTES_IN_FLIGHT = 2 * MAX_BYTES
KEPT_OF_OVERSIZED_BYTES = 64 * 1024

_METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"]


async def authenticate(request: Request, service: Service) -> tuple[FhirSource, User | None] | None:
    """The source that a request's bearer token may feed, or None if the token is unknown."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not (token := token.strip()):
        return None
    sources = [source for source in service.sources.values() if isinstance(source, FhirSource)]
    for source in sources:
        if source.has_token(token):
            return source, None
    if not (user := await service.user_of(token)):
        return None
    if not user.has_role("feed"):
        raise Forbidden("This token's user lacks the role feed. See `wardbeat users`.")
    named = [source for source in sources if source.name.casefold() == user.name]
    if len(candidates := named or sources) != 1:
        raise Forbidden(
            f'User {user.name} matches no single FHIR source. Add [sources."{user.name}"] with '
            'type = "fhir" to the configuration.'
        )
    return candidates[0], user


def router(service: Service) -> APIRouter:
    routes = APIRouter(prefix="/fhir", include_in_schema=False)
    endpoint = _IntakeEndpoint(service)
    statement = _capability_statement()

    @routes.get("/metadata")
    async def metadata() -> Response:
        return _respond(200, statement)

    routes.add_api_route("", endpoint.receive, methods=_METHODS)
    routes.add_api_route("/{path:path}", endpoint.receive, methods=_METHODS)
    return routes


class _IntakeEndpoint:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._bytes_in_flight = 0

    async def receive(self, request: Request) -> Response:
        try:
            if sender := await authenticate(request, self._service):
                return await self._take(request, *sender)
        except Forbidden as error:
            return _error(403, "forbidden", str(error))
        except (TimeoutError, ClientDisconnect):
            return _error(408, "timeout", f"Send the whole body within {BODY_TIMEOUT_S} s.")
        except (IntakeUnavailable, RetryLater) as error:
            return _error(503, "transient", str(error), {"retry-after": "5"})
        reason = 'Send the bearer token of a feed user, or that of a source of type "fhir".'
        return _error(401, "login", reason, {"www-authenticate": "Bearer"})

    async def _take(self, request: Request, source: FhirSource, user: User | None) -> Response:
        if request.method not in ("POST", "PUT"):
            reason = "This endpoint only takes Observations and Bundles in. POST or PUT them."
            return _error(405, "not-supported", reason, {"allow": "POST, PUT"})
        if request.headers.get("content-encoding", "identity") != "identity":
            return _error(415, "not-supported", "Send the body without compression.")
        body = bytearray()
        try:
            if not await self._read_into(body, request):
                await source.refuse(bytes(body[:KEPT_OF_OVERSIZED_BYTES]), TOO_LARGE)
                return _error(413, "too-long", TOO_LARGE)
            return _acknowledge(await source.receive(bytes(body), user=user))
        finally:
            self._bytes_in_flight -= len(body)

    async def _read_into(self, body: bytearray, request: Request) -> bool:
        """Return False as soon as the body is known to be too large."""
        declared = request.headers.get("content-length", "")
        if declared.isdecimal() and int(declared) > MAX_BYTES:
            return False
        async with asyncio.timeout(BODY_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                self._bytes_in_flight += len(chunk)
                if len(body) > MAX_BYTES:
                    return False
                # Small messages, which live beds send, always get through.
                if self._bytes_in_flight > MAX_BYTES_IN_FLIGHT and len(body) > 256 * 1024:
                    raise RetryLater("Too many large messages are arriving. Send it again shortly.")
        return True


def _acknowledge(receipt: Receipt) -> Response:
    warnings = [_issue("warning", "value", warning) for warning in receipt.warnings[:20]]
    if receipt.bundle_type == "batch" or (
        receipt.bundle_type == "transaction" and not receipt.refusals
    ):
        entries = [_entry(receipt.refusals.get(position)) for position in range(receipt.entries)]
        bundle = {"resourceType": "Bundle", "type": f"{receipt.bundle_type}-response"}
        return _respond(200, bundle | ({"entry": entries} if entries else {}))
    taken = _issue("information", "informational", f"Waveforms taken: {len(receipt.contents)}.")
    if not receipt.refusals:
        return _respond(200, _outcome(*warnings, taken))
    # After a few failed notifications a server ends the Subscription, for every bed.
    status, severity = (200, "warning") if receipt.is_notification else (400, "error")
    return _respond(
        status, _outcome(_issue(severity, "invalid", receipt.refusal), *warnings, taken)
    )


def _entry(refusal: str | None) -> Json:
    if refusal is None:
        return {"response": {"status": "200 OK"}}
    outcome = _outcome(_issue("error", "invalid", refusal))
    return {"response": {"status": "400 Bad Request", "outcome": outcome}}


def _issue(severity: str, code: str, text: str) -> Json:
    return {"severity": severity, "code": code, "diagnostics": text}


def _outcome(*issues: Json) -> Json:
    return {"resourceType": "OperationOutcome", "issue": list(issues)}


def _error(status: int, code: str, text: str, headers: dict[str, str] | None = None) -> Response:
    return _respond(status, _outcome(_issue("error", code, text)), headers)


def _respond(status: int, resource: Json, headers: dict[str, str] | None = None) -> Response:
    return Response(serialise(resource), status, headers, MEDIA_TYPE)


def _capability_statement() -> Json:
    writes = [{"code": "create"}, {"code": "update"}]
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": datetime.now(UTC).date().isoformat(),
        "kind": "instance",
        "software": {"name": "wardbeat", "version": version("wardbeat")},
        "implementation": {
            "description": "Takes in waveforms as SampledData of R4, R4B or R5, and Subscription "
            "notifications. Nothing can be read back."
        },
        "fhirVersion": "4.0.1",
        "format": ["json", "xml"],
        "rest": [
            {
                "mode": "server",
                "security": {"description": "Every request but this needs a bearer token."},
                "resource": [
                    {"type": name, "interaction": writes} for name in ("Observation", "Bundle")
                ],
                "interaction": [{"code": "transaction"}, {"code": "batch"}],
            }
        ],
    }
