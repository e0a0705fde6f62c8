"""What PID, PV1 and MRG say of a visit and of the person, beside the identifier."""

from contextlib import suppress
from datetime import date

from wardbeat.engine import Demographics, Visit

from .message import Segment
from .settings import ReaderSettings


def read_visit(identification: Segment, visit: Segment, settings: ReaderSettings) -> Visit:
    return Visit(
        _number(visit, 19, settings),
        _number(identification, 18, settings),
        visit.get(2).upper() or None,
        # Some senders write zeros for no time.
        ended=bool(visit.get(45).strip("0")),
    )


def read_former_visit(merge: Segment, settings: ReaderSettings) -> Visit:
    return Visit(_number(merge, 5, settings), _number(merge, 3, settings))


def read_demographics(identification: Segment) -> Demographics | None:
    """The legal name, or else the first. A birth date that is no whole date is left out."""
    names, part = identification.repetitions(5), identification.part
    name = next((each for each in names if part(each, 7).upper() == "L"), names[0])
    born, birth_date = identification.get(7), None
    if len(born) >= 8:
        with suppress(ValueError):
            birth_date = date(int(born[:4]), int(born[4:6]), int(born[6:8]))
    family, given = part(name, 1)[:200], part(name, 2)[:200]
    found = Demographics(
        family or None, given or None, birth_date, identification.get(8).upper() or None
    )
    return None if found == Demographics() else found


def _number(segment: Segment, field: int, settings: ReaderSettings) -> str | None:
    return settings.unpadded("visit", segment.get(field)) or None
