"""Writing and reading acknowledgements, in original and enhanced mode."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from secrets import token_hex
from typing import Literal, TypeAlias

from wardbeat.engine import IntakeUnavailable, WardbeatError

from .message import ErrorCondition, MessageRejected, Segment, components, parse, write_segment
from .times import write_time

Mode: TypeAlias = Literal["auto", "original", "commit", "never"]

_UNSUPPORTED = range(200, 204)
_ABOUT_THE_MESSAGE = {str(code) for code in range(100, 206)}
_ECHOED = (3, 4, 5, 6, 9, 11, 12, 15, 16)


@dataclass(frozen=True)
class Acknowledgement:
    code: str
    control_id: str
    """That of the message which it answers."""
    condition: str
    text: str

    @property
    def accepted(self) -> bool:
        return self.code in ("AA", "CA")

    @property
    def is_final(self) -> bool:
        """Whether a refusal blames the message, so that sending it again is no use."""
        if self.condition in ("206", "207"):
            return self.code == "AE"
        return self.code in ("AE", "CR") or self.condition in _ABOUT_THE_MESSAGE


def read_acknowledgement(raw: bytes) -> Acknowledgement:
    message = parse(raw)[0]
    answer, error = message.first("MSA"), message.first("ERR")
    text = error.get(8) or answer.get(3) or error.get(3, 2)
    return Acknowledgement(answer.get(1).upper(), answer.get(2), error.get(3), text)


def acknowledge(header: Segment, error: WardbeatError | None, mode: Mode) -> list[bytes]:
    """The answers that a message is owed: none, one, or in enhanced mode perhaps two."""
    if header.get(9) == "ACK":
        return []
    condition = _condition(error)
    if condition is None:
        commit, application = "CA", "AA"
    elif condition.value in _UNSUPPORTED:
        commit, application = "CR", "AR"
    elif isinstance(error, IntakeUnavailable):
        commit, application = "CE", "AR"
    else:
        commit, application = "CE", "AE"
    if mode == "auto":
        codes = _as_requested(header, commit, application)
    else:
        codes = {"original": [application], "commit": [commit], "never": []}[mode]
    return [_write(header, code, error) for code in codes]


def _as_requested(header: Segment, commit: str, application: str) -> list[str]:
    on_commit, on_application = header.get(15).upper(), header.get(16).upper()
    if not on_commit:
        # A sender that fills neither, or refuses only one of the two, awaits the other.
        return [commit if on_application == "NE" else application]
    failed = commit != "CA"
    unwanted = ("NE", "SU" if failed else "ER")
    codes = [] if on_commit in unwanted else [commit]
    # A message that was not committed never reaches the application.
    if on_application and on_application not in unwanted and not (failed and codes):
        codes.append(application)
    return codes


def _condition(error: WardbeatError | None) -> ErrorCondition | None:
    if isinstance(error, MessageRejected):
        return error.condition
    if isinstance(error, IntakeUnavailable):
        return ErrorCondition.APPLICATION_INTERNAL_ERROR
    return ErrorCondition.DATA_TYPE_ERROR if error else None


def _write(header: Segment, code: str, error: WardbeatError | None) -> bytes:
    body = f"MSA|{code}|{components(*header.values(10)[:3])}\r"
    if condition := _condition(error):
        name = condition.name.replace("_", " ").capitalize()
        cause = components(str(error)[:1000])
        body += write_segment("ERR", {3: f"{condition.value}^{name}^HL70357", 4: "E", 8: cause})
    echoed = tuple(map(header.values, _ECHOED))
    before, after = _around_control_id(echoed, int(time.time()), body.isascii())
    return f"{before}{token_hex(8)}{after}{body}".encode(errors="replace")


@lru_cache(maxsize=1024)
def _around_control_id(
    echoed: tuple[tuple[str, ...], ...], epoch_s: int, ascii_body: bool
) -> tuple[str, str]:
    """The rest of the header, which is the same for all that a sender gets in one second."""
    sent = dict(zip(_ECHOED, echoed, strict=True))

    def echo(field: int) -> str:
        return components(*sent[field][:3])

    fields = {
        3: echo(5) or "WARDBEAT",
        4: echo(6),
        5: echo(3),
        6: echo(4),
        7: write_time(datetime.fromtimestamp(epoch_s, UTC)),
        9: components("ACK", sent[9][1], "ACK"),
        10: "\0",
        11: echo(11) or "P",
        12: echo(12) or "2.6",
    }
    if sent[15][0] or sent[16][0]:
        fields |= {15: "NE", 16: "NE"}
    if not (ascii_body and "".join(fields.values()).isascii()):
        fields[18] = "UNICODE UTF-8"
    before, _, after = write_segment("MSH", fields).partition("\0")
    return before, after
