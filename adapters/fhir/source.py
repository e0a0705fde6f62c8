"""The source of type "fhir": Observations that are posted, announced or polled."""

import asyncio
import hmac
from contextlib import aclosing, closing, suppress
from dataclasses import dataclass, field
from typing import Self

from pydantic import model_validator
from tenacity import AsyncRetrying, retry_if_exception_type, wait_exponential

from wardbeat.adapters.common.problems import Problems
from wardbeat.engine import (
    Intake,
    IntakeUnavailable,
    PatientEvent,
    RetryLater,
    Secret,
    Source,
    User,
    WardbeatError,
    Waveform,
)

from .document import serialise
from .fetching import Fetcher
from .joining import join
from .message import FhirMessage, is_ours
from .polling import Poller, PollSettings
from .reader import ID_ONLY, open_message, read_observation, sending_time
from .server import FhirServer
from .settings import ReaderSettings

SCOPE = "system/Observation.rs system/Patient.r system/Encounter.r system/Location.r"
LONGEST_BACK_OFF_S = 10


class FhirSourceSettings(ReaderSettings):
    token: Secret | None = None
    """A bearer token for /fhir, beside those of users with the role feed."""
    poll: PollSettings | None = None

    @model_validator(mode="after")
    def _has_a_server_to_poll(self) -> Self:
        if self.poll and not self.server:
            raise ValueError('poll needs a server: add server = { url = "https://..." }')
        return self


class Forbidden(WardbeatError):
    """The sender is known, but may not send this."""


@dataclass
class Receipt:
    """What became of a message."""

    bundle_type: str | None = None
    entries: int = 0
    is_notification: bool = False
    contents: list[Waveform | PatientEvent] = field(default_factory=list)
    refusals: dict[int, str] = field(default_factory=dict)
    """By the position of the entry."""
    warnings: list[str] = field(default_factory=list)

    @property
    def refusal(self) -> str:
        return " ".join(list(dict.fromkeys(self.refusals.values()))[:3])


class FhirSource(Source):
    type = "fhir"
    settings_model = FhirSourceSettings
    settings: FhirSourceSettings

    def __init__(self, name: str, settings: FhirSourceSettings) -> None:
        super().__init__(name, settings)
        self._server = settings.server and FhirServer(settings.server, SCOPE)
        self._fetcher = self._server and Fetcher(self._server, settings)
        self._running: tuple[Intake, Problems] | None = None
        self._poll_now = asyncio.Event()

    async def run(self, intake: Intake) -> None:
        if self.settings.token:
            self.settings.token.read()  # a missing token stops the start, and not each sender
        with closing(Problems(intake)) as problems:
            self._running = intake, problems
            try:
                intake.ready(self._description())
                if self._server and self.settings.poll:
                    poller = Poller(self._server, self.settings.poll, await intake.cursor())
                    await self._poll(poller, self.settings.poll.every_s, problems)
                await asyncio.Event().wait()
            finally:
                self._running = None
                if self._server:
                    await self._server.close()

    async def check(self) -> str:
        if self.settings.token:
            self.settings.token.read()
        if server := self._server:
            try:
                if self.settings.poll:
                    await Poller(server, self.settings.poll, None).check()
                else:
                    await server.search("Observation", "_id=wardbeat-check")
            finally:
                await server.close()
        return self._description() + ("; its server answers a search" if server else "")

    def decode(self, raw: bytes) -> list[Waveform | PatientEvent]:
        receipt = self._read(open_message(raw, self.settings))
        if receipt.refusals:
            raise WardbeatError(receipt.refusal)
        return receipt.contents

    def has_token(self, token: str) -> bool:
        if not (secret := self.settings.token):
            return False
        try:
            return hmac.compare_digest(token.encode(), secret.read().encode())
        except WardbeatError as error:
            self._require_running()[1].report(str(error))
            return False

    async def receive(
        self, raw: bytes, *, cursor: str | None = None, user: User | None = None
    ) -> Receipt:
        """Return once the message is kept. Raise if the sender must send it again, or may not."""
        intake, problems = self._require_running()
        is_empty = not raw or raw.isspace()
        if is_empty and self.settings.poll:  # all that a plain R4 rest-hook sends
            self._poll_now.set()
            return Receipt(is_notification=True)
        try:
            if is_empty:
                raise WardbeatError(
                    "The request is empty. Send an Observation; or, for a Subscription with no "
                    "payload, set server and poll in the source."
                )
            message = await asyncio.to_thread(open_message, raw, self.settings)
            whole = (
                await self._fetcher.complete(message, problems.report) if self._fetcher else message
            )
            receipt = await asyncio.to_thread(self._read, whole)
        except RetryLater as error:
            problems.report(str(error))
            raise
        except WardbeatError as error:
            await intake.reject(raw, str(error), cursor=cursor)
            return Receipt(refusals={0: str(error)})
        if user and not all(user.has_ward(each.location.ward) for each in receipt.contents):
            raise Forbidden(
                "This token is for other wards. Widen its user's wards, or set default_ward in "
                "the source if the Observation names none."
            )
        receipt.bundle_type, receipt.entries = message.bundle.type, len(message.bundle.entry)
        if whole is not message:
            raw = serialise(whole.resource)
        if receipt.is_notification:
            self._poll_now.set()
        for warning in receipt.warnings:
            problems.report(warning)
        if receipt.contents:
            await intake.accept(raw, receipt.contents, cursor=cursor)
        if receipt.refusals:
            await intake.reject(raw, receipt.refusal, cursor=cursor)
        return receipt

    async def refuse(self, start: bytes, reason: str) -> None:
        """Keep the start of a message that was not read."""
        await self._require_running()[0].reject(start, reason)

    def _require_running(self) -> tuple[Intake, Problems]:
        if not self._running:
            raise IntakeUnavailable("The source is not running. Send the message again shortly.")
        return self._running

    def _read(self, message: FhirMessage) -> Receipt:
        """One bad Observation costs the others nothing, except in a transaction."""
        receipt = Receipt(is_notification=message.is_notification)
        if message.announced():
            receipt.refusals[0] = ID_ONLY
        readings = []
        for item in message.waveforms():
            if is_ours(item.resource):
                continue
            try:
                reading = read_observation(item, message, self.settings)
                reading.contents()
            except WardbeatError as error:
                receipt.refusals[item.position] = str(error)
            else:
                readings.append(reading)
        readings = join(readings, sending_time(message, self.settings))
        receipt.warnings = list(dict.fromkeys(w for each in readings for w in each.warnings))
        if not (receipt.refusals and message.bundle.type == "transaction"):
            receipt.contents = [item for each in readings for item in each.contents()]
        return receipt

    async def _poll(self, poller: Poller, every_s: float, problems: Problems) -> None:
        async def poll_once() -> None:
            self._poll_now.clear()
            try:
                async with aclosing(poller.new_observations()) as observations:
                    async for observation, cursor in observations:
                        await self.receive(serialise(observation), cursor=cursor)
            except WardbeatError as error:
                problems.report(str(error))
                # A notification cuts the back-off short, but not a wait that the server asks for.
                if isinstance(error, RetryLater) and error.after_s:
                    await asyncio.sleep(error.after_s)
                raise

        retrying = AsyncRetrying(
            retry=retry_if_exception_type(WardbeatError),
            wait=wait_exponential(multiplier=2 * every_s, min=every_s, max=LONGEST_BACK_OFF_S),
            sleep=self._wait_for_notification,
        )
        while True:
            await retrying(poll_once)
            await self._wait_for_notification(every_s)

    async def _wait_for_notification(self, longest_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(longest_s):
                await self._poll_now.wait()

    def _description(self) -> str:
        polling = f" and polls {self._server.url}" if self._server and self.settings.poll else ""
        return f"takes posts under /fhir{polling}"
