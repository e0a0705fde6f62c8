"""From the evidence of each beat to episodes of fibrillation and of flutter."""

from dataclasses import dataclass

from wardbeat.engine import EpisodeKind, Step

from ..common.kinds import ATRIAL_FIBRILLATION, ATRIAL_FLUTTER

SUREST_BEAT = 5.0
"""No few beats may switch the rhythm, however sure the networks are of them."""
_SUREST_KIND = 2.0
_SWITCH_EVIDENCE = 40.0
"""Coarse AF looks like flutter for seconds at a time, so a change takes 20 sure beats."""


@dataclass
class Cusum:
    """Evidence against the present rhythm, summed since it was last zero: Page's CUSUM test.

    The moment when the sum left zero is the likeliest moment of the change.
    """

    evidence: float = 0.0
    since_s: float = 0.0
    judged_s: float = 0.0

    def add(self, evidence: float, end_s: float, rr_s: float) -> None:
        if not self.judged_s:
            self.since_s = end_s - rr_s
        self.judged_s += rr_s
        self.evidence += evidence


class Episodes:
    """One test finds each stretch of AF or flutter, and another says which of them it is."""

    def __init__(self) -> None:
        self.kind: EpisodeKind | None = None
        self.since_s = 0.0
        """The start of the open episode."""
        self._change, self._switch = Cusum(), Cusum()
        self._stretch_since_s = 0.0
        self._alerted: set[str] = set()
        self._burden_s = {True: 0.0, False: 0.0}

    @property
    def seems_over(self) -> bool:
        return self._change.evidence > SUREST_BEAT

    def weigh(
        self,
        step: Step,
        interval: tuple[float, float],
        either: float,
        flutter: float,
        limit: float,
    ) -> None:
        """Take an interval's end and length, and its log odds: of either, and of flutter over AF.

        `limit` is the evidence that opens a stretch, or ends the open one.
        """
        either, flutter = _within(either, SUREST_BEAT), _within(flutter, _SUREST_KIND)
        self._change.add(-either if self.kind else either, *interval)
        if either > 0:
            self._switch.add(-flutter if self.kind == ATRIAL_FLUTTER else flutter, *interval)
        if self._change.evidence >= limit:
            if self.kind:
                self.close(step, self._change.since_s)
            else:
                self._stretch_since_s = self._change.since_s
                self._open(step, self._switch.evidence > 0, self._change.since_s)
            self.settle()
        elif self._change.evidence <= 0:
            self.settle()
        if self.kind and self._switch.evidence >= _SWITCH_EVIDENCE:
            step.end(self.kind, self._switch.since_s)
            self._open(step, self.kind != ATRIAL_FLUTTER, self._switch.since_s)
        elif self.kind and self._switch.evidence <= 0:
            self._switch = Cusum()

    def alert_if_lasting(self, step: Step, latest_s: float, after_s: float) -> None:
        """Each kind alerts once in a stretch, and the first counts the time of both."""
        if self.kind and self.kind.name not in self._alerted:
            since_s = self.since_s if self._alerted else self._stretch_since_s
            if latest_s - since_s >= after_s:
                step.begin(self.kind, self.since_s)
                self._alerted.add(self.kind.name)

    def close(self, step: Step, end_s: float) -> None:
        if self.kind:
            step.end(self.kind, end_s)
        self.kind, self._alerted, self._switch = None, set(), Cusum()

    def settle(self) -> None:
        """The time under test belongs to the present rhythm."""
        self._burden_s[self.kind == ATRIAL_FIBRILLATION] += self._change.judged_s
        self._change = Cusum()
        if not self.kind:
            self._switch = Cusum()

    def take_burden_percent(self) -> float | None:
        """Of the time that has been settled since the last call."""
        burden_s, self._burden_s = self._burden_s, {True: 0.0, False: 0.0}
        return 100 * burden_s[True] / judged_s if (judged_s := sum(burden_s.values())) else None

    def _open(self, step: Step, flutter: bool, since_s: float) -> None:
        self.kind = ATRIAL_FLUTTER if flutter else ATRIAL_FIBRILLATION
        self.since_s, self._switch = since_s, Cusum()
        step.begin(self.kind, since_s, alert=False)


def _within(log_odds: float, most: float) -> float:
    return min(max(log_odds, -most), most)
