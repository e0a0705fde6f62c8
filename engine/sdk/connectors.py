"""The base classes of sources, sinks and journals."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Awaitable, Callable, Collection, Sequence
from typing import Any, ClassVar, Protocol

from ..core.errors import WardbeatError
from ..core.findings import Finding
from ..core.kinds import Priority
from ..core.messages import Patient, PatientEvent, Waveform
from ..core.settings import Settings


class Intake(Protocol):
    """A source's way into the engine."""

    async def accept(
        self, raw: bytes, contents: Sequence[Waveform | PatientEvent], *, cursor: str | None = None
    ) -> None:
        """Return once the message and any `cursor` are durable, or raise `IntakeUnavailable`."""

    async def reject(self, raw: bytes, reason: str, *, cursor: str | None = None) -> None:
        """Keep a message that cannot be read, with the cause, or raise `IntakeUnavailable`."""

    async def cursor(self) -> str | None:
        """The cursor that this source last stored, for carrying on after a restart."""

    def ready(self, address: str) -> None:
        """Say that the source is listening, and where."""

    def warn(self, problem: str | None) -> None:
        """Show a lasting problem in `wardbeat status`, or clear it. Name no patient."""


class _Connector:
    type: ClassVar[str]
    settings_model: ClassVar[Any] = Settings
    settings: Any

    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = settings


class Source(_Connector, ABC):
    """The base class of plugins that bring messages in. Its constructor must open nothing."""

    @abstractmethod
    async def run(self, intake: Intake) -> None:
        """Call `intake.ready`, then work until cancelled.

        An error before `ready` stops a starting engine. After it, the engine reports the error
        and calls `run` again.
        """

    def decode(self, raw: bytes) -> Sequence[Waveform | PatientEvent]:
        """Read a kept message again, for `messages reprocess`, or raise `WardbeatError`."""
        raise WardbeatError(f"A source of type {self.type} cannot read a message again. Resend it.")

    async def check(self) -> str:
        """Say what was tested and works, or raise `WardbeatError`. Take no message in."""
        return "the settings are valid"


class SinkSettings(Settings):
    """Which findings a sink gets. A filter that is left out passes everything."""

    wards: list[str] | None = None
    kinds: list[str] | None = None
    min_priority: Priority = "none"
    """Anything above "none" passes alerts only."""


class Sink(_Connector, ABC):
    """The base class of plugins that deliver findings. Its constructor must open nothing."""

    settings_model: ClassVar[Any] = SinkSettings
    batch_size: int = 1
    """The most findings in one `send`. A batch never holds two revisions of one finding."""
    concurrent_sends: int = 1
    """The most calls of `send` at once. Above 1, alerts overtake a send that is slow.

    Calls that overlap never share a finding or an alert.
    """

    def wants(self, finding: Finding) -> bool:
        """Whether to queue a finding that has passed the filters in the settings."""
        return True

    @abstractmethod
    async def send(self, findings: Sequence[Finding]) -> None:
        """Return once the receiver has them all, or raise `RetryLater` or `DeliveryRejected`.

        The engine backs off, retries, and splits a rejected batch to find the culprit. Any finding
        may come again, so writes must be idempotent. Error messages name no patient.
        """

    async def expect(self, patient: Patient) -> None:
        """Findings of this patient may follow, so start any look-up. It may overlap a `send`."""

    def is_linked(self, patient: Patient) -> bool:
        """False while the receiver's record of this patient has yet to be found.

        If so when `send` returns, the engine calls `expect` now and then, and sends those findings
        again once it is true.
        """
        return True

    async def end_orphans(
        self, since_s: float, is_orphan: Callable[[str, str], Awaitable[bool]]
    ) -> None:
        """After a restore, end the alerts that the receiver got since and that nothing will end.

        Ask `is_orphan(finding_id, str(location))` of each that is open there.
        """

    async def check(self) -> str:
        """Say what was tested and works, or raise `WardbeatError`. Write nothing clinical."""
        return "the settings are valid"

    async def close(self) -> None:
        """Release connections."""


class Journal(_Connector, ABC):
    """The base class of a cluster's ordered log of messages. Its constructor must open nothing.

    Positions rise over the whole log. A record has the slot that its bed hashes to, or None if it
    is for every reader. While its servers are away, methods raise `WardbeatError` within 30 s.
    """

    @abstractmethod
    async def last_position(self) -> int | None:
        """The position of the newest record, or None if the log has not been made."""

    @abstractmethod
    async def open(self, owner: str, after: int) -> str:
        """Make the log if it is missing, to start `after` a position. Refuse another owner's.

        Returns an identity that the log got when it was made, and that no other log has.
        """

    @abstractmethod
    async def append(self, slot: int | None, record: bytes) -> int:
        """Return its position once it is durable. It may be stored twice, and may be empty."""

    @abstractmethod
    def follow(self, slots: Collection[int], after: int) -> AsyncGenerator[list[tuple[int, bytes]]]:
        """Yield positions and records in order, with none left out; an empty list while idle."""

    @abstractmethod
    async def trim(self, through: int) -> None:
        """Drop the records up to this position, and keep all others for ever."""

    @abstractmethod
    async def close(self) -> None:
        """Release connections."""
