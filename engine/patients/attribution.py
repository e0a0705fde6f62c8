"""Whose a span of signal is. Findings, alerts and the console all ask here."""

from typing import NamedTuple

from ..core.messages import Location, Patient
from .census import Census, Subject

_INSTANT_S = 0.01


class Claim(NamedTuple):
    """What a feed says of its signal, and what we know of that feed."""

    location: Location
    stated: Patient | None
    clock_offset_s: float = 0.0
    """Our clock less the feed's, where the feed is live and the two differ."""
    contested: bool = False
    """Another sender feeds the bed too, and the patients that they name do not tell them apart."""


def attribute(census: Census, claim: Claim, start_s: float, end_s: float | None = None) -> Subject:
    """The patient on whom the span's start and end agree, by the feed's clock and by ours."""
    first = census.subject(claim.stated, claim.location, start_s)
    if claim.contested:
        return first._replace(patient=None)

    def has_another_at(time_s: float) -> bool:
        return census.subject(claim.stated, claim.location, time_s).patient != first.patient

    last_s = start_s if end_s is None else max(end_s - _INSTANT_S, start_s)
    if offset_s := claim.clock_offset_s:
        now = census.subject(claim.stated, claim.location, start_s + offset_s)
        if now.patient != first.patient or has_another_at(last_s + offset_s):
            conflict = "The monitor's clock and ours put different patients in this bed."
            return Subject(None, now.location, conflict)
        first = now
    return first._replace(patient=None) if last_s > start_s and has_another_at(last_s) else first
