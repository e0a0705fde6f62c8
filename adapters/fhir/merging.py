"""After a restore the server may be ahead of us. These merges only ever take it forward."""

from datetime import UTC, datetime

from wardbeat.engine import Finding

from . import systems
from .document import Json

_NEVER = datetime.min.replace(tzinfo=UTC)


class Merge:
    """Of one finding, given its Observation and its Flag as the server has them."""

    def __init__(self, finding: Finding, observation: Json, flag: Json | None) -> None:
        self._observation, self._flag = observation, flag
        updated = _instant(observation.get("meta", {}).get("lastUpdated"))
        self._subject_stands = not updated or updated > (finding.known_until or _NEVER)
        noted = (_instant(note.get("time")) or _NEVER for note in observation.get("note", []))
        review, is_judged = finding.review, observation.get("status") != "preliminary"
        self._verdict_stands = (
            review is None
            or review.time <= max(noted, default=_NEVER)
            or (is_judged and review.verdict == "acknowledged")
        )
        is_over = "end" in observation.get("effectivePeriod", {})
        phase = finding.alert and finding.alert.phase
        self._alert_goes_on = not is_over and phase in ("escalate", "deescalate")

    def observation(self, ours: Json) -> Json:
        theirs = self._observation
        merged = self._merge(ours, theirs, _ends_it(ours, theirs, "effectivePeriod"))
        return _with(merged, theirs if self._verdict_stands else ours, "status", "note")

    def flag(self, ours: Json) -> Json:
        if not (theirs := self._flag):
            return ours
        merged = self._merge(ours, theirs, self._alert_goes_on or _ends_it(ours, theirs, "period"))
        if (theirs if self._verdict_stands else ours).get("status") == "entered-in-error":
            return merged | {"status": "entered-in-error"}
        is_over = "end" in merged.get("period", {}) or merged.get("status") == "inactive"
        return merged | {"status": "inactive" if is_over else "active"}

    def _merge(self, ours: Json, theirs: Json, ours_is_later: bool) -> Json:
        ours_named, theirs_named = (
            each.get("subject", {}).get("identifier") for each in (ours, theirs)
        )
        if ours_named and ours_named == theirs_named:
            subject_from = ours if "reference" in ours["subject"] else theirs
        else:
            subject_from = theirs if self._subject_stands else ours
        merged = _with(ours if ours_is_later else theirs, subject_from, "subject")
        return writable(_with(merged, theirs if self._verdict_stands else ours, "meta"))


def ended_flag(flag: Json, now: datetime) -> Json:
    period = flag.get("period", {})
    end = max(now, _instant(period.get("start")) or now).isoformat(timespec="milliseconds")
    return writable(flag | {"status": "inactive", "period": period | {"end": end}})


def writable(resource: Json) -> Json:
    """Without what the server itself sets."""
    meta = _with(resource.get("meta", {}), {}, "versionId", "lastUpdated")
    return _with(resource, {"meta": meta} if meta else {}, "id", "meta")


def finding_id(resource: Json, system: str) -> str | None:
    identifiers = resource.get("identifier", [])
    return next((each.get("value") for each in identifiers if each.get("system") == system), None)


def place(resource: Json) -> str:
    beds = (e for e in resource.get("extension", []) if e.get("url") == systems.BED_EXTENSION)
    return next((str(bed.get("valueString", "")) for bed in beds), "")


def _ends_it(ours: Json, theirs: Json, period: str) -> bool:
    return "end" in ours[period] and "end" not in theirs.get(period, {})


def _with(resource: Json, source: Json, *names: str) -> Json:
    rest = {key: value for key, value in resource.items() if key not in names}
    return rest | {name: source[name] for name in names if name in source}


def _instant(text: str | None) -> datetime | None:
    try:
        moment = datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment if moment.tzinfo else None
