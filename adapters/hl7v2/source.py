"""The source of type "mllp": decode, make durable, and only then acknowledge."""

import asyncio
import logging
from contextlib import closing
from functools import partial
from typing import TypeAlias

from wardbeat.adapters.common.problems import Problems
from wardbeat.engine import (
    Intake,
    IntakeUnavailable,
    PatientEvent,
    Settings,
    Source,
    WardbeatError,
    Waveform,
)

from .acknowledgements import Mode, acknowledge
from .framing import Frame
from .listener import Listener, ListenerSettings, address_of, bind
from .message import Segment, parse_header
from .reader import Reader
from .settings import ReaderSettings
from .times import ArrivalClock

logger = logging.getLogger(__name__)

Contents: TypeAlias = list[Waveform | PatientEvent]

_QUICK_BYTES = 128 * 1024


class MllpSettings(ListenerSettings, ReaderSettings):
    acknowledge: Mode = "auto"
    """As MSH-15 and MSH-16 ask; always AA, AE or AR; always CA, CE or CR; or not at all."""


class MllpSource(Source):
    type = "mllp"
    settings_model = MllpSettings
    settings: MllpSettings

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(name, settings)
        self._reader = Reader(self.settings, others=False)
        self._arrival = ArrivalClock()

    async def run(self, intake: Intake) -> None:
        with closing(Problems(intake)) as problems:
            handle = partial(self._handle, intake, problems)
            async with Listener(self.settings, handle, problems.report).listening() as address:
                intake.ready(address)
                await asyncio.Event().wait()

    async def check(self) -> str:
        if self.settings.tls:
            self.settings.tls.context()
        server = await bind(self.settings, lambda _, writer: writer.close())
        address = address_of(server, self.settings)
        server.close()
        return f"{address} can be bound" + (", and its TLS files load" if self.settings.tls else "")

    def decode(self, raw: bytes) -> Contents:
        """Read a kept message. Its time of arrival is long past, so it cannot stand in."""
        results = Reader(self.settings, others=False).read(raw)
        return [item for decoded in results for item in decoded.contents()]

    async def _handle(self, intake: Intake, problems: Problems, frames: list[Frame]) -> list[bytes]:
        headers = [parse_header(frame.payload, self.settings.charset) for frame in frames]
        outcomes = [
            await self._read(frame, header, problems)
            for frame, header in zip(frames, headers, strict=True)
        ]
        # Stored together, the frames share one commit. A single one is spared the cost of a task.
        storing = list(map(partial(_store, intake), frames, outcomes))
        errors = await asyncio.gather(*storing) if len(storing) > 1 else [await storing[0]]
        answers = []
        for frame, header, error in zip(frames, headers, errors, strict=True):
            # A sender that has moved on would take this answer for that of its next message.
            if frame.fault != "unterminated":
                answers += acknowledge(header, error, self.settings.acknowledge)
        return answers

    async def _read(
        self, frame: Frame, header: Segment, problems: Problems
    ) -> Contents | WardbeatError:
        if frame.fault == "unterminated":
            return WardbeatError(
                "The frame is unterminated. Have the sender end each message with 0x1C 0x0D."
            )
        if frame.fault == "oversized":
            return WardbeatError(
                f"The frame is too large: the limit is {self.settings.max_frame_bytes:,} bytes, "
                "and less while other large frames arrive. Send shorter messages, or raise "
                "max_frame_bytes in the source's settings."
            )
        try:
            if header.get(9).upper() == "ADT" or len(frame.payload) > _QUICK_BYTES:
                results = await asyncio.to_thread(self._reader.read, frame.payload)
            else:
                results = self._reader.read(frame.payload)
            contents: Contents = []
            task = asyncio.current_task()  # Each connection has one of its own.
            connection = task.get_name() if task else None
            for decoded in results:
                if self.settings.untimed == "arrival":
                    self._arrival.stamp(decoded)
                contents += decoded.contents(connection)
                for warning in decoded.warnings:
                    problems.report(warning)
        except WardbeatError as error:
            return error
        except Exception:
            # Other beds share the connection. The log leaves out the error's own text.
            logger.exception("Source %s failed to decode a message", self.name)
            return WardbeatError("Internal error in the HL7 reader. Report it, with the log.")
        return contents


async def _store(
    intake: Intake, frame: Frame, outcome: Contents | WardbeatError
) -> WardbeatError | None:
    """Return what the sender must be told went wrong, if anything."""
    try:
        if isinstance(outcome, WardbeatError):
            await intake.reject(frame.payload, str(outcome))
            return outcome
        await intake.accept(frame.payload, outcome)
    except IntakeUnavailable as error:
        return error
    return None
