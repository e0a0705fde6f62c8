"""One person's events, as they stand once the cancellations among them have had their effect."""

from dataclasses import replace

from ..core.messages import Location, PatientEvent, Visit
from .events import fit, in_order, recorded, same_place

_MOVES = ("admit", "transfer", "discharge")


def standing(events: list[PatientEvent]) -> list[PatientEvent]:
    """Take and return events in order. A `cancel_admit` that remains marks a visit as void."""
    kept = [event for event in events if not event.action.startswith("cancel_")]
    cancellations = [event for event in events if event.action.startswith("cancel_")]
    for cancellation in sorted(cancellations, key=recorded):
        of_visit = [event for event in kept if _fit(event, cancellation)]
        undone = _undone(cancellation, of_visit)
        void = {each for each in of_visit if undone and _is_repeat(each, undone, cancellation)}
        left = [event for event in of_visit if event not in void]
        if cancellation.action == "cancel_admit":
            void |= _dependent(cancellation, undone, left)
            since = min(event.time for event in (cancellation, *void))
            added = [replace(cancellation, time=since)]
        else:
            added = _return_to_bed(cancellation, undone, left)
        kept = in_order([*(event for event in kept if event not in void), *added])
    return kept


def _fit(event: PatientEvent, cancellation: PatientEvent) -> tuple[bool, ...] | None:
    return fit(event.visit or Visit(), event.location, cancellation)


def _undone(cancellation: PatientEvent, events: list[PatientEvent]) -> PatientEvent | None:
    """A cancellation bears either its own time or that of the event that it cancels."""

    def likelihood(event: PatientEvent) -> tuple[object, ...]:
        return (
            recorded(event) <= recorded(cancellation),
            _fit(event, cancellation),
            event.action == "admit" and same_place(event.location, cancellation.location),
            event.time == cancellation.time,
            event.time,
            same_place(event.location, cancellation.location),
        )

    candidates = [
        event
        for event in reversed(events)
        if event.action == cancellation.action.removeprefix("cancel_")
        and (recorded(event) <= recorded(cancellation) or event.time <= cancellation.time)
    ]
    return max(candidates, key=likelihood, default=None)


def _is_repeat(event: PatientEvent, undone: PatientEvent, cancellation: PatientEvent) -> bool:
    """Whether this is the cancelled event, or the same entered twice."""
    entered_before = recorded(event) <= max(recorded(undone), recorded(cancellation))
    return entered_before and replace(event, recorded=undone.recorded) == undone


def _dependent(
    cancellation: PatientEvent, admission: PatientEvent | None, events: list[PatientEvent]
) -> set[PatientEvent]:
    """What followed a cancelled admission falls with it."""
    if admission is None and cancellation.visit is None:
        return set()
    if admission is None:
        # It came before the feed began, so only earlier visits' discharges mark where.
        ends = [e.time for e in events if e.action == "discharge" and e.time < cancellation.time]
        events = [event for event in events if not ends or event.time > max(ends)]
    return {
        event
        for event in events
        if event.action != "admit"
        and (admission is None or event.time >= admission.time)
        and (recorded(event) < recorded(cancellation) or event.time < cancellation.time)
    }


def _return_to_bed(
    cancellation: PatientEvent, undone: PatientEvent | None, events: list[PatientEvent]
) -> list[PatientEvent]:
    """A cancelled transfer or discharge says where the patient is, which may be a new bed."""
    bed, time = cancellation.location, cancellation.time
    if cancellation.action not in ("cancel_transfer", "cancel_discharge") or not bed.is_bed:
        return []
    if undone is None or undone.time >= time:
        time = max(time, recorded(cancellation))
    moves = [event for event in events if _is_move(event) and event.time <= time]
    if moves and _overtakes(moves[-1], cancellation, undone):
        return []
    if cancellation.action == "cancel_transfer":
        # Some senders repeat the bed of the transfer that they cancel.
        if undone and same_place(undone.location, bed):
            return []
        if moves and moves[-1].action == "discharge":
            return []
    arrival = replace(cancellation, action="transfer", time=time)
    if undone and moves and not same_place(moves[-1].location, bed):
        # Nobody says where the patient was meanwhile.
        return [replace(undone, action="transfer", location=Location()), arrival]
    return [arrival]


def _is_move(event: PatientEvent) -> bool:
    return event.action in _MOVES or (event.is_transfer and event.location.is_bed)


def _overtakes(move: PatientEvent, cancellation: PatientEvent, undone: PatientEvent | None) -> bool:
    """Whether a move followed the cancelled one, or was entered later in its place."""
    entered_later = recorded(move) > recorded(cancellation)
    if undone and move.time >= undone.time:
        return entered_later or move.time > undone.time
    return entered_later and move.action == "discharge"
