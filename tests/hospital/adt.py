"""The hospital's ADT feed, as HL7 bytes."""

from .truth import FACILITY, Message, Span

_LATENCY_S = 0.1


def announce(truth, trigger, person, place, time_s, *, late_s=0, **fields):
    """Send an event of `time_s`. Those from before the scenario arrive as it starts."""
    arrives_s = max(time_s + late_s, 0) + _LATENCY_S
    if time_s > 0:
        truth.misinformed.append(Span(time_s, arrives_s))
        truth.last_until(arrives_s + 10)
    number = len(truth.adt)
    head = (
        f"MSH|^~\\&|ADT|HIS|||{truth.stamp(arrives_s)}||ADT^{trigger}|A{number}|P|2.5\r"
        f"EVN|{trigger}|{truth.stamp(time_s)}||||{truth.stamp(time_s)}\r"
    )
    other = fields.pop("swapped_with", None)
    body = _patient(truth, person, place, time_s, **fields)
    body += _patient(truth, *other, time_s) if other else ""
    truth.adt.append(Message(arrives_s, "adt", (head + body).encode()))


def _patient(
    truth,
    person,
    place,
    time_s,
    *,
    facility=FACILITY,
    kind="I",
    visit=None,
    ended_s=None,
    merged=None,
):
    visit = visit or person.visit
    pid = {3: f"{person.id_at(time_s)}^^^H^MR", 5: "Test^Patient", 18: f"AC{visit}"}
    pv1 = {2: kind, 3: f"{place}^{facility}", 19: visit}
    if ended_s is not None:
        pv1[45] = truth.stamp(ended_s)
    merge = _segment("MRG", {1: f"{merged}^^^H^MR", 3: f"AC{visit}"}) if merged else ""
    return _segment("PID", pid) + merge + _segment("PV1", pv1)


def _segment(name, fields):
    return "|".join([name, *(fields.get(n, "") for n in range(1, max(fields) + 1))]) + "\r"
