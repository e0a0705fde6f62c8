"""Backfill often shows the start of a condition that the live signal has alerted for."""

from collections import deque

from ..core.findings import Finding
from ..signal.sequencer import ADJOINING_S
from .pending import PendingFinding


class RepeatFilter:
    """Such an episode is charted, but calls nobody a second time."""

    def __init__(self) -> None:
        self._alerted = deque[Finding](maxlen=20)
        self._repeated_ids = deque[str](maxlen=100)

    def note_live(self, findings: list[PendingFinding]) -> None:
        alerts = (each for each in findings if each.finding.alert and not each.shadow)
        self._alerted.extend(each.changed(strip=None).finding for each in alerts)

    def apply(self, backfilled: list[PendingFinding], end_epoch_s: float) -> list[PendingFinding]:
        """`end_epoch_s` is where the backfill ends so far."""
        ends = {each.finding.id: each.finding.end for each in backfilled}
        for finding in (each.finding for each in backfilled):
            starts, end = finding.alert and finding.alert.phase == "start", ends[finding.id]
            until_s = end.timestamp() if end else end_epoch_s
            if finding.alert and starts and self._has_alerted(finding, until_s):
                self._repeated_ids.append(finding.alert.id)
        return [
            each.changed(alert=None, strip=None)._replace(partner=None)
            if each.finding.alert and each.finding.alert.id in self._repeated_ids
            else each
            for each in backfilled
        ]

    def _has_alerted(self, finding: Finding, end_epoch_s: float) -> bool:
        return any(
            live.kind == finding.kind
            and live.start.timestamp() < end_epoch_s + ADJOINING_S
            and (not live.end or (finding.start - live.end).total_seconds() < ADJOINING_S)
            for live in {each.id: each for each in self._alerted}.values()
        )
