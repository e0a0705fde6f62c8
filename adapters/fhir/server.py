"""A FHIR server that wardbeat calls, with its credentials."""

import re
from typing import Self
from urllib.parse import quote, unquote

import httpx
from pydantic import Field, field_validator, model_validator

from wardbeat.adapters.common.tls import ClientTls
from wardbeat.engine import RetryLater, Secret, Settings, WardbeatError

from .document import MEDIA_TYPE, Json, parse, serialise
from .elements import Bundle, OperationOutcome
from .smart import SmartSettings, SmartTokens
from .transport import HttpResponse, Transport, check_url


class ServerSettings(Settings):
    url: str
    """The FHIR base."""
    token: Secret | None = None
    smart: SmartSettings | None = None
    tls: ClientTls = ClientTls()
    proxy: str | None = None
    allow_plain_http: bool = False
    """Allow http:// to an address other than loopback."""
    timeout_s: float = Field(20, gt=0)
    show_diagnostics: bool = False
    """Put the server's own words into errors. They may name a patient."""

    @field_validator("url")
    @classmethod
    def _is_a_base(cls, url: str) -> str:
        if "?" in url or "#" in url:
            raise ValueError("give the FHIR base, without a query")
        return url.strip().rstrip("/")

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if self.token and self.smart:
            raise ValueError("give either token or smart")
        check_url(self.url, self.allow_plain_http)
        if self.smart and self.smart.token_url:
            check_url(self.smart.token_url, self.allow_plain_http)
        if self.proxy:
            check_url(self.proxy, allow_plain_http=True)
        return self


class FhirServer:
    """Failures are `RetryLater` or `DeliveryRejected`, and name no patient."""

    def __init__(self, settings: ServerSettings, default_scope: str) -> None:
        self.url = settings.url
        self._settings = settings
        self._transport = Transport(settings.tls, settings.proxy, settings.timeout_s)
        self._smart = settings.smart and SmartTokens(
            settings.smart, self._transport, self.url, default_scope, settings.allow_plain_http
        )

    def holds(self, url: str) -> bool:
        """Whether an absolute address lies under the base, so that credentials may go there."""
        try:
            base, target = httpx.URL(self.url), httpx.URL(url)
        except httpx.InvalidURL:
            return False
        return (
            (target.scheme, target.userinfo, target.netloc) == (base.scheme, b"", base.netloc)
            and f"{target.path}/".startswith(f"{base.path.rstrip('/')}/")
            and not re.search(r"\.\.|\\", unquote(url.partition("?")[0]))
        )

    async def get_bundle(self, url: str) -> Bundle:
        return self.bundle_in(await self.request("GET", url))

    async def search(self, resource_type: str, query: str) -> Bundle:
        return await self.get_bundle(f"{self.url}/{resource_type}?{query}")

    async def request(
        self, method: str, url: str, resource: Json | None = None, if_none_exist: str | None = None
    ) -> HttpResponse:
        """Return the answer, whatever its status."""
        headers = {"accept": MEDIA_TYPE}
        if resource:
            headers["content-type"] = MEDIA_TYPE
        if if_none_exist:
            headers["if-none-exist"] = if_none_exist
        content = serialise(resource) if resource else None

        async def ask(token: str | None) -> HttpResponse:
            bearer = {"authorization": f"Bearer {token}"} if token else {}
            return await self._transport.exchange(
                method, url, content=content, headers=headers | bearer
            )

        try:
            response = await ask(token := await self._token())
            if response.status == 401 and (fresh := await self._token(refused=token)) != token:
                response = await ask(fresh)
            elif response.status == 409:  # most often a clash with another transaction, now over
                response = await ask(token)
        except RetryLater:
            raise
        except WardbeatError as error:  # a secret or a certificate that cannot be read
            raise RetryLater(str(error), unavailable=True) from None
        return response

    def require_success(self, response: HttpResponse) -> None:
        if httpx.codes.is_success(response.status):
            return
        try:
            outcome = OperationOutcome.read(parse(response.body))
        except WardbeatError:
            outcome = OperationOutcome()
        raise response.failure(self.url, self.describe(outcome))

    def resource_in(self, response: HttpResponse) -> Json:
        self.require_success(response)
        try:
            return parse(response.body)
        except WardbeatError as error:
            raise self.not_fhir(str(error)) from None

    def bundle_in(self, response: HttpResponse) -> Bundle:
        resource = self.resource_in(response)
        if resource["resourceType"] != "Bundle":
            raise self.not_fhir("It is no Bundle.")
        try:
            return Bundle.read(resource)
        except WardbeatError as error:
            raise self.not_fhir(str(error)) from None

    def not_fhir(self, cause: str) -> RetryLater:
        return RetryLater(
            f"{self.url} does not answer as a FHIR server does. Check that url is its FHIR base. "
            f"({cause})"
        )

    def describe(self, outcome: OperationOutcome) -> str:
        """The kinds and places of the faults. Free text may name a patient, so it is opt-in."""
        faults = []
        for issue in [i for i in outcome.issue if i.severity in ("error", "fatal")][:3]:
            words = [issue.code or "", *issue.expression]
            words = [word for word in words if re.fullmatch(r"[\w.\[\]()-]{1,120}", word)]
            if self._settings.show_diagnostics:
                words.append(repr((issue.diagnostics or issue.details.text or "")[:500]))
            faults.append(" ".join(words))
        if faults and not self._settings.show_diagnostics:
            faults.append("show_diagnostics = true tells more")
        return "; ".join(faults)

    async def close(self) -> None:
        await self._transport.close()

    async def _token(self, refused: str | None = None) -> str | None:
        if self._smart:
            token = await self._smart.token(refused)
        elif self._settings.token:
            token = self._settings.token.read()
        else:
            return None
        if not re.fullmatch(r"[!-~]+", token):
            raise WardbeatError("The token has spaces or odd characters. Give it without 'Bearer'.")
        return token


def identifier_query(system: str | None, value: str) -> str:
    """A search in which every character of the identifier stands for itself."""
    parts = (re.sub(r"([\\|,$])", r"\\\1", part) for part in (system, value) if part)
    return "identifier=" + "|".join(quote(part, safe=":") for part in parts)
