"""Findings on their way to the store, and how they are made from a stream's results."""

from datetime import UTC, datetime
from importlib.metadata import version
from typing import NamedTuple, Self

import numpy as np

from ..core.findings import Alert, Finding, Strip
from ..core.keys import identifier, is_wearable
from ..core.kinds import ENGINE_KINDS, FEED_LOST, EpisodeKind, Priority
from ..core.messages import Location, Patient, Samples
from ..core.results import Episode, Measurement
from ..patients.attribution import Claim, attribute
from ..patients.census import Census
from ..pipeline.policy import AlarmCondition
from ..sdk.step import ECG_RATE_HZ
from ..signal.stream import Stream
from ..store.tables import FindingRow

ENGINE = "engine"
ENGINE_VERSION = version("wardbeat")
_STRIP_S = 12


class PendingFinding(NamedTuple):
    """A finding, with the evidence from which its patient is settled."""

    finding: Finding
    bed_key: str
    stated: Patient | None
    contested: bool = False
    shadow: bool = False
    partner: tuple[str, Priority] | None = None
    """In a hand-over of its alert, the kind and priority of the other side."""

    @classmethod
    def stored(cls, row: FindingRow) -> Self:
        stated = row.stated_patient_id and Patient(row.stated_patient_id, row.stated_authority)
        finding = Finding.model_validate_json(row.document)
        return cls(finding, row.bed_key, stated or None, bool(row.contested), row.shadow)

    def changed(self, **fields: object) -> Self:
        return self._replace(finding=self.finding.model_copy(update=fields))

    def attributed(self, census: Census) -> Self:
        """With the patient of the signal that it was found in."""
        finding = self.finding
        # A wearable's place comes from the census, so it is no evidence.
        location = Location() if is_wearable(self.bed_key) else finding.location
        claim = Claim(location, self.stated, finding.clock_offset_s, self.contested)
        start_s, end_s = finding.start.timestamp(), finding.detected.timestamp()
        if finding.kind == FEED_LOST.name:  # It is of the signal that has just stopped.
            start_s = end_s = start_s - 0.01
        return self.changed(patient=attribute(census, claim, start_s, end_s).patient)

    def as_update(self) -> Self:
        """For sending again, without calling anyone again."""
        alert = self.finding.alert
        if alert and alert.phase != "absorbed":  # As an ended update, it could end its heir's page.
            alert = alert.model_copy(update={"phase": "update"})
        return self.changed(alert=alert)._replace(partner=None)

    def ended(self, epoch_s: float) -> Self:
        """Closed, and its alert too."""
        end, alert = max(_instant(epoch_s), self.finding.start), self.finding.alert
        if alert is None or alert.ended:
            return self.as_update().changed(end=end)
        alert = alert.model_copy(update={"phase": "end", "ended": max(end, alert.raised)})
        return self.changed(end=end, alert=alert)._replace(partner=None)


class Origin(NamedTuple):
    """What the first waveform of a stream said of itself. Its findings take their ids from it."""

    source: str
    bed_key: str
    stated: Patient | None
    """Unlike the patient whom they are charted to, this never changes."""
    start_epoch_s: float
    rank: int = 0
    """Keeps apart streams that agree in all else: a second sender's, or backfill."""

    def finding_id(self, plugin: str, kind: str, start_s: float, shadow: bool = False) -> str:
        start_ms = round((self.start_epoch_s + start_s) * 1000)
        parts = self.source, self.bed_key, self.stated and self.stated.id
        return identifier(*parts, plugin, kind, start_ms, shadow, *filter(None, [self.rank]))

    def segment_id(self, start_s: int) -> str:
        parts = self.source, self.bed_key, self.start_epoch_s, start_s
        return identifier(*parts, *filter(None, [self.rank]))


class FindingFactory(NamedTuple):
    """For one stream as it stands. The claim's location is where its findings are charted."""

    origin: Origin
    stream: Stream
    late: bool

    def episode(self, change: AlarmCondition, claim: Claim, shadow: bool) -> PendingFinding:
        episode, state, end_s = change.episode, change.alert, change.reported_end_s
        alert = state and Alert(
            id=identifier(self._id(state.first, shadow), state.started_s),
            phase=state.phase,
            priority=state.priority,
            raised=self._time(state.raised_s),
            ended=None if state.ended_s is None else self._time(state.ended_s),
        )
        shows_ecg = alert and not alert.ended and episode.kind not in ENGINE_KINDS
        pending = self._pending(
            episode,
            claim,
            id=self._id(episode, shadow),
            category="episode",
            plugin_version=change.plugin_version,
            technical=episode.kind.technical,
            snomed=episode.kind.snomed,
            end=None if end_s is None else self._time(end_s),
            detected=self._time(episode.detected_s),
            alert=alert,
            strip=self._strip() if shows_ecg else None,
        )
        return pending._replace(shadow=shadow, partner=state.partner if state else None)

    def measurement(self, result: Measurement, claim: Claim, version: str) -> PendingFinding:
        return self._pending(
            result,
            claim,
            id=self._id(result, shadow=False),
            category="measurement",
            plugin_version=version,
            loinc=result.kind.loinc,
            end=self._time(result.time_s),
            detected=self._time(result.time_s),
            value=result.value,
            unit=result.kind.unit,
        )

    def _pending(
        self, result: Episode | Measurement, claim: Claim, **fields: object
    ) -> PendingFinding:
        finding = Finding.model_validate(
            {
                "kind": result.kind.name,
                "title": result.kind.title,
                "mdc": result.kind.mdc,
                "plugin": result.plugin,
                "source": self.origin.source,
                "location": claim.location,
                "patient": None,
                "start": self._time(result.start_s),
                "late": self.late,
                "clock_offset_s": claim.clock_offset_s,
                "details": result.details,
                **fields,
            }
        )
        return PendingFinding(finding, self.origin.bed_key, claim.stated, claim.contested)

    def _id(self, result: Episode | Measurement, shadow: bool) -> str:
        return self.origin.finding_id(result.plugin, result.kind.name, result.start_s, shadow)

    def _time(self, stream_s: float) -> datetime:
        return _instant(self.stream.anchor_epoch_s + stream_s)

    def _strip(self) -> Strip:
        stream = self.stream
        seconds = min(_STRIP_S, stream.analysed_s - stream.first_step_s)
        leads_uv = {lead: _microvolts(samples) for lead, samples in stream.latest(seconds).items()}
        start = self._time(stream.analysed_s - seconds)
        return Strip(start=start, rate_hz=ECG_RATE_HZ, leads_uv=leads_uv)


def technical_alert(
    kind: EpisodeKind,
    source: str,
    bed_key: str,
    claim: Claim,
    epoch_s: float,
    *,
    late: bool = False,
    **details: str,
) -> PendingFinding:
    """An alert of the engine's own, raised at this time by the feed's clock."""
    id_ = Origin(source, bed_key, claim.stated, epoch_s).finding_id(ENGINE, kind.name, 0)
    raised = _instant(epoch_s)
    finding = Finding(
        id=id_,
        category="episode",
        kind=kind.name,
        title=kind.title,
        technical=True,
        mdc=kind.mdc,
        plugin=ENGINE,
        plugin_version=ENGINE_VERSION,
        source=source,
        location=claim.location,
        patient=None,
        start=raised,
        detected=raised,
        late=late,
        clock_offset_s=claim.clock_offset_s,
        details={**details},
        alert=Alert(id=identifier(id_), phase="start", priority=kind.priority, raised=raised),
    )
    return PendingFinding(finding, bed_key, claim.stated, claim.contested)


def _microvolts(millivolts: Samples) -> list[int | None]:
    missing = np.isnan(millivolts)
    rounded = np.rint(np.where(missing, 0, millivolts) * np.float64(1000))
    values: list[int | None] = rounded.astype(int).tolist()
    for index in np.flatnonzero(missing):
        values[index] = None
    return values


def _instant(epoch_s: float) -> datetime:
    return datetime.fromtimestamp(round(epoch_s, 3), UTC)
