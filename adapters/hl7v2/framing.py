"""MLLP: messages wrapped in 0x0B and 0x1C 0x0D, on a stream that may split or merge them."""

import re
from dataclasses import dataclass
from typing import Literal

START = b"\x0b"
END = b"\x1c\r"
KEPT_BYTES = 64 * 1024
"""How much of an oversized frame is kept, which is enough to answer and to recognise it."""

_PADDING = b"\r\n\t \x00"
_END = re.compile(rb"\x1c[\r\n]")


@dataclass(frozen=True)
class Frame:
    payload: bytes
    fault: Literal["oversized", "unterminated"] | None = None


def wrap(message: bytes) -> bytes:
    return START + message + END


class Deframer:
    """Finds the frames in a stream, holding no more of it than `max_bytes` and one read."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.stray_bytes = 0
        """How many bytes, padding aside, have come outside any frame."""
        self._state: Literal["between", "inside", "skipping"] = "between"
        self._payload = bytearray()
        self._half_end = b""

    @property
    def pending_bytes(self) -> int:
        return len(self._payload)

    def feed(self, data: bytes) -> list[Frame]:
        data = self._half_end + data
        self._half_end = b"\x1c" if data.endswith(b"\x1c") else b""
        continued, *started = data.removesuffix(self._half_end).split(START)
        frames = self._take(continued)
        for piece in started:
            frames += self.abandon()
            self._state = "inside"
            frames += self._take(piece)
        return frames

    def abandon(self) -> list[Frame]:
        """Give up on the frame in hand, whose end will not come."""
        payload = self._leave()
        if b"MSH" in payload:
            return [Frame(payload, "unterminated")]
        # Noise that happens to hold a start byte is no message.
        self._count_stray(payload)
        return []

    def _take(self, piece: bytes) -> list[Frame]:
        """Take bytes that hold no start of a frame."""
        if self._state == "between":
            self._count_stray(piece)
            return []
        body, *after = _END.split(piece, maxsplit=1)
        frames = []
        if self._state == "inside":
            self._payload += body
            if len(self._payload) > self.max_bytes:
                del self._payload[min(self.max_bytes, KEPT_BYTES) :]
                frames.append(Frame(self._leave(), "oversized"))
                self._state = "skipping"
            elif after:
                frames.append(Frame(self._leave()))
        if after:
            self._state = "between"
            self._count_stray(after[0])
        return frames

    def _leave(self) -> bytes:
        payload, self._payload, self._state = bytes(self._payload), bytearray(), "between"
        return payload

    def _count_stray(self, data: bytes) -> None:
        self.stray_bytes += len(data.translate(None, _PADDING))
