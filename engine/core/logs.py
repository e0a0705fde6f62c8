"""Logging that names no patient."""

import json
import logging
import traceback
from datetime import UTC, datetime
from pathlib import Path

from .errors import WardbeatError


def describe(error: BaseException) -> str:
    """An error's type and place. Its text is left out, as that may quote a message or a signal."""
    if isinstance(error, WardbeatError):
        return str(error)
    # The driver's or system's own words, unlike SQLAlchemy's, hold no values.
    cause = getattr(error, "orig", None) or getattr(error, "strerror", None)
    if cause:
        return f"{type(error).__name__}: {str(cause).splitlines()[0]}"
    frames = traceback.extract_tb(error.__traceback__)[-3:]
    places = " < ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in reversed(frames))
    return f"{type(error).__name__} at {places}"


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        message = record.getMessage().strip()
        if record.exc_info and record.exc_info[1]:
            message += f": {describe(record.exc_info[1])}"
        if not self._as_json:
            return f"{time} {record.levelname:<7} {message}"
        level = record.levelname.lower()
        return json.dumps({"time": time, "level": level, "logger": record.name, "message": message})


def configure_logging(level: str, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    # Libraries stay at WARNING: below it httpx logs URLs, which hold patient identifiers.
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("wardbeat").setLevel(level.upper())
