"""The `folder` source: recordings that are dropped into a folder go to the engine."""

import asyncio
import json
import os
import re
from datetime import UTC, datetime
from functools import partial
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from wardbeat.adapters.common.signals import millivolts_per
from wardbeat.engine import (
    Channel,
    ConfigPath,
    Intake,
    IntakeUnavailable,
    Location,
    Patient,
    Settings,
    Source,
    WardbeatError,
    Waveform,
)

from .formats import format_names
from .inbox import DONE, FAILED, NOTES, Inbox, IncomingFile
from .recording import Recording, UnreadableRecording, open_recording
from .times import zoned

_PIECE_S = 30
_MOST_LEADS = 24
_GROUPS = ("patient", "ward", "room", "bed", "start")


class FolderSettings(Settings):
    path: ConfigPath
    pattern: re.Pattern[str] | None = None
    """Must match all of a file's name but the extension. Its groups say whose file it is."""
    authority: str | None = None
    """The assigning authority of the patients' ids."""
    ward: str | None = None
    """For files whose name gives none."""
    timezone: ZoneInfo | None = None
    """Of times that name none. Default: this machine's."""
    fs: float | None = Field(None, gt=0)
    lead: str | None = None
    units: str | None = None
    settle_s: float = Field(5, gt=0)
    """A file is taken once it has not changed for this long."""
    give_up_s: float = Field(120, gt=0)
    """How long to wait for the rest of a recording that is plainly incomplete."""

    @field_validator("units")
    @classmethod
    def _is_voltage(cls, units: str | None) -> str | None:
        if units is not None and millivolts_per(units) is None:
            raise ValueError("write V, mV, uV or nV")
        return units

    @model_validator(mode="after")
    def _has_known_groups(self) -> Self:
        groups = set(self.pattern.groupindex) if self.pattern else {"patient"}
        if not groups or not groups <= set(_GROUPS):
            raise ValueError(
                f"name the groups of pattern, as in (?P<patient>[0-9]+), from: {', '.join(_GROUPS)}"
            )
        return self


class FolderSource(Source):
    type = "folder"
    settings_model = FolderSettings
    settings: FolderSettings

    async def check(self) -> str:
        path = self.settings.path
        nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        if not (nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK)):
            raise WardbeatError(
                f"Cannot read and write the folder {path}. Change its permissions, or the path."
            )
        return f"{path} can be {'read and written' if nearest == path else 'created'}"

    async def run(self, intake: Intake) -> None:
        await self.check()
        try:
            await _FolderWatcher(self.settings, intake).run()
        except OSError as error:
            # The error's own text names a file, and so perhaps a patient.
            raise WardbeatError(
                f"Cannot work in the folder {self.settings.path}: {error.strerror}. "
                "Check its permissions and its disk."
            ) from None


class _FolderWatcher:
    def __init__(self, settings: FolderSettings, intake: Intake) -> None:
        self._settings = settings
        self._intake = intake
        self._inbox = Inbox(settings.path)
        self._incomplete: set[str] = set()

    async def run(self) -> None:
        self._intake.ready(str(self._settings.path))
        while True:
            found = await asyncio.to_thread(self._inbox.scan)
            self._incomplete &= {incoming.fingerprint for incoming in found}
            # After a restart, finish the file that was under way before its cursor is replaced.
            begun, _ = await self._cursor() if found else ("", 0)
            for incoming in sorted(found, key=lambda incoming: incoming.fingerprint != begun):
                if self._is_due(incoming):
                    await self._ingest(incoming)
            await asyncio.sleep(min(1.0, self._settings.settle_s / 2))

    def _is_due(self, incoming: IncomingFile) -> bool:
        may_grow = incoming.fingerprint in self._incomplete or not incoming.is_recording
        return incoming.unchanged_s >= max(
            self._settings.settle_s, self._settings.give_up_s * may_grow
        )

    async def _ingest(self, incoming: IncomingFile) -> None:
        waited_out = incoming.unchanged_s >= self._settings.give_up_s
        try:
            recording = await asyncio.to_thread(self._open, incoming)
            if recording.truncated and not waited_out:
                self._incomplete.add(incoming.fingerprint)
                return
            await self._send(incoming, recording)
        except UnreadableRecording as error:
            if error.truncated and not waited_out:
                self._incomplete.add(incoming.fingerprint)
            else:
                await self._reject(incoming, error.cause)
        except IntakeUnavailable:
            raise
        except Exception as error:
            # A fault in a reader must not make one file block the folder for ever.
            await self._reject(
                incoming,
                f"Reading it failed with {type(error).__name__}. Try `wardbeat analyze` on it.",
            )
        else:
            await self._move(incoming, DONE, recording.warnings)

    def _open(self, incoming: IncomingFile) -> Recording:
        if not incoming.is_recording:
            cause = f"It is not {format_names()}, and no header names it. Check its extension."
            raise UnreadableRecording(incoming.path, cause)
        settings = self._settings
        recording = open_recording(
            incoming.path,
            fs=settings.fs,
            lead=settings.lead,
            units=settings.units,
            zone=settings.timezone,
        )
        # The journal would turn it away at each try, and so hold up the files behind it.
        if len(recording.leads) > _MOST_LEADS:
            cause = f"It has over {_MOST_LEADS} leads. Export fewer, or set the source's lead."
            raise UnreadableRecording(incoming.path, cause)
        return recording

    async def _send(self, incoming: IncomingFile, recording: Recording) -> None:
        patient, location, start = _identify(incoming, recording, self._settings)
        begun, accepted = await self._cursor()
        already = accepted if begun == incoming.fingerprint else 0

        async def accept(number: int, channels: tuple[Channel, ...], last: bool) -> None:
            if number > already:
                waveform = Waveform(channels, location, patient, continuous=False, last=last)
                cursor = f"{incoming.fingerprint}:{number}"
                await self._intake.accept(
                    _journal_entry(incoming, number), [waveform], cursor=cursor
                )

        # One piece is held back, so that the last can be marked even if reading fails midway.
        pieces = recording.chunks(_PIECE_S, start)
        number, held = 1, await asyncio.to_thread(next, pieces, ())
        while held:
            try:
                following = await asyncio.to_thread(next, pieces, ())
            except UnreadableRecording:
                await accept(number, held, last=True)
                raise
            await accept(number, held, last=not following)
            number, held = number + 1, following

    async def _cursor(self) -> tuple[str, int]:
        """The fingerprint of the file that was last sent, and how many of its pieces."""
        fingerprint, _, pieces = (await self._intake.cursor() or "").partition(":")
        return fingerprint, int(pieces or 0)

    async def _reject(self, incoming: IncomingFile, cause: str) -> None:
        # A cause may name one of a record's files, and so a patient.
        nameless = re.sub(rf"\b{re.escape(incoming.path.stem)}(?=\w*\.\w)", "*", cause)
        await self._intake.reject(_journal_entry(incoming, None), nameless)
        await self._move(incoming, FAILED, [cause])

    async def _move(self, incoming: IncomingFile, subfolder: str, notes: list[str]) -> None:
        # If its writer has woken up meanwhile, it stays, to be taken again when whole.
        if await asyncio.to_thread(self._inbox.is_unchanged, incoming):
            await asyncio.to_thread(self._inbox.move, incoming, subfolder, notes)
        problem = None
        if notes:
            outcome = "was refused" if subfolder == FAILED else "was read with warnings"
            problem = (
                f"The latest file {outcome}: see {NOTES} under {self._settings.path / subfolder}"
            )
        self._intake.warn(problem)


def _identify(
    incoming: IncomingFile, recording: Recording, settings: FolderSettings
) -> tuple[Patient | None, Location, datetime]:
    refusal = partial(UnreadableRecording, incoming.path)
    match = settings.pattern.fullmatch(incoming.path.stem) if settings.pattern else None
    named = {group: text for group, text in match.groupdict().items() if text} if match else {}
    location = Location(named.get("ward", settings.ward), named.get("room"), named.get("bed"))
    patient = recording.patient
    if patient and named.get("patient", patient.id) != patient.id:
        raise refusal("Its name and its subject are different patients. Correct one of them.")
    if patient:
        patient = Patient(patient.id, settings.authority or patient.authority)
    elif "patient" in named:
        patient = Patient(named["patient"], settings.authority)
    elif not location.is_bed:
        raise refusal(
            "Its name gives neither a patient nor a bed. Rename it, or set the source's pattern."
        )
    start = recording.start
    if "start" in named:
        digits = re.sub(r"\D", "", named["start"])
        try:
            start = datetime.fromisoformat(f"{digits[:8]}T{digits[8:]}")
        except ValueError:
            start = None
        if not (start := zoned(start, settings.timezone)):
            raise refusal("The start in its name is not YYYYMMDDHHMMSS. Rename it.")
    if start is None and patient is None:
        raise refusal(
            "It names a bed but no time, so the patient is unknown. "
            "Add a start or a patient to its name and to the source's pattern."
        )
    if start is None:
        recording.warnings.append("It gives no start, so it is taken to end when it was written.")
        start = datetime.fromtimestamp(incoming.modified_s - recording.duration_s, UTC)
    return patient, location, start


def _journal_entry(incoming: IncomingFile, piece: int | None) -> bytes:
    """What the journal keeps in place of a message. The file itself moves to a subfolder."""
    entry = {"file": incoming.path.name, "fingerprint": incoming.fingerprint, "piece": piece}
    return json.dumps(entry).encode()
