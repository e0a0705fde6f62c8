"""Episodes that were open when a bed's analysis had to start afresh, as after an upgrade.

The new detectors find them again under new identifiers. Each goes on under its old one instead, so
that the EHR and the pager see one episode.
"""

from collections.abc import Iterable

from ..core.findings import Finding
from ..core.keys import identifier
from .pending import PendingFinding

_FOUND_AGAIN_WITHIN_S = {"high": 20, "other": 60}
"""Of signal. An episode that takes longer to show is over."""


class Inheritance:
    def __init__(self, stored: Iterable[PendingFinding] = (), end_epoch_s: float = 0.0) -> None:
        """`end_epoch_s` is where the signal ended that they were found in."""
        self._unclaimed = list(stored)
        self._end_epoch_s = end_epoch_s
        self._claimed: dict[str, Finding] = {}
        self._alert_ids: dict[str, str] = {}
        self._replayed_ids: set[str] = set()

    @property
    def unclaimed(self) -> list[PendingFinding]:
        return self._unclaimed

    def note_replayed(self, findings: list[PendingFinding]) -> None:
        """Open after the replay. Unless inherited, the store may have one as ended under its id."""
        self._replayed_ids = {each.finding.id for each in findings}

    def carry_on(self, findings: list[PendingFinding]) -> list[PendingFinding]:
        if not (self._unclaimed or self._claimed or self._alert_ids or self._replayed_ids):
            return findings
        return [self._renamed(each) for each in findings]

    def expire(self, analysed_epoch_s: float) -> list[PendingFinding]:
        """End those that the signal up to this time would have shown again."""

        def is_over(pending: PendingFinding) -> bool:
            alert = pending.finding.alert
            gravity = "high" if alert and alert.priority == "high" else "other"
            return analysed_epoch_s - self._end_epoch_s > _FOUND_AGAIN_WITHIN_S[gravity]

        over = list(filter(is_over, self._unclaimed))
        self._unclaimed = [each for each in self._unclaimed if not is_over(each)]
        return [each.ended(self._end_epoch_s) for each in over]

    def _renamed(self, pending: PendingFinding) -> PendingFinding:
        new, alert = pending.finding, pending.finding.alert
        old = self._claimed.get(new.id) or self._claim(pending)
        was_alerting = old and old.alert and not old.alert.ended
        if old and old.alert and was_alerting and alert:
            self._alert_ids.setdefault(alert.id, old.alert.id)
        is_found_anew = old is None and new.id in self._replayed_ids
        if is_found_anew and alert:
            self._alert_ids.setdefault(alert.id, identifier(alert.id, "rebuilt"))
        if alert and alert.id in self._alert_ids:
            pending = pending.changed(
                alert=alert.model_copy(update={"id": self._alert_ids[alert.id]})
            )
        if old is None:
            return pending.changed(id=identifier(new.id, "rebuilt")) if is_found_anew else pending
        pending = pending.changed(id=old.id)
        if alert is None:  # The new detector has not yet seen enough of it to alert.
            pending = pending.changed(alert=old.alert)
            pending = pending.ended(new.end.timestamp()) if new.end else pending.as_update()
        elif (
            old.alert and was_alerting and not alert.ended and alert.priority == old.alert.priority
        ):
            pending = pending.as_update()
        if new.end:
            self._claimed.pop(new.id, None)
        else:
            self._claimed[new.id] = pending.finding.model_copy(update={"strip": None})
        return pending

    def _claim(self, pending: PendingFinding) -> Finding | None:
        def identity(each: PendingFinding) -> tuple[object, ...]:
            finding = each.finding
            return finding.plugin, finding.kind, finding.source, each.shadow, each.stated

        for stored in self._unclaimed:
            if identity(stored) == identity(pending):
                self._unclaimed.remove(stored)
                return stored.finding
        return None
