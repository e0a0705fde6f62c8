"""Writing and reading acknowledgements, in original and enhanced mode."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from secrets import token_hex
from typing import Literal, TypeAlias

from wardbeat.engine import IntakeUnavailable, WardbeatError

from .message import Condition, Refusal, Segment, components, parse, write_segment
from .times import write_time

Mode: TypeAlias = Literal["auto", "original", "commit", "never"]

_UNSUPPORTED = range(200, 204)
_ABOUT_THE_MESSAGE = {str(code) for code in range(100, 206)}
_escaped = lru_cache(maxsize=1024)(components)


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
    codes = {
        "auto": _as_requested(header, commit, application),
        "original": [application],
        "commit": [commit],
        "never": [],
    }
    return [_write(header, code, error) for code in codes[mode]]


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


def _condition(error: WardbeatError | None) -> Condition | None:
    if isinstance(error, Refusal):
        return error.condition
    if isinstance(error, IntakeUnavailable):
        return Condition.APPLICATION_INTERNAL_ERROR
    return Condition.DATA_TYPE_ERROR if error else None


def _write(header: Segment, code: str, error: WardbeatError | None) -> bytes:
    def echo(field: int) -> str:
        return _escaped(*header.values(field)[:3])

    fields = {
        3: echo(5) or "WARDBEAT",
        4: echo(6),
        5: echo(3),
        6: echo(4),
        7: write_time(datetime.now(UTC)),
        9: _escaped("ACK", header.get(9, 2), "ACK"),
        10: token_hex(8),
        11: echo(11) or "P",
        12: echo(12) or "2.6",
    }
    if header.get(15) or header.get(16):
        fields |= {15: "NE", 16: "NE"}
    body = write_segment("MSA", {1: code, 2: echo(10)})
    if condition := _condition(error):
        name = condition.name.replace("_", " ").capitalize()
        cause = components(str(error)[:1000])
        body += write_segment("ERR", {3: f"{condition.value}^{name}^HL70357", 4: "E", 8: cause})
    if not (body + "".join(fields.values())).isascii():
        fields[18] = "UNICODE UTF-8"
    return (write_segment("MSH", fields) + body).encode(errors="replace")
