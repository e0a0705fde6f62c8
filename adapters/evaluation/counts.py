"""Counts of right and wrong, which add up over records."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from wardbeat.engine import Span


@dataclass(frozen=True)
class DetectionCounts:
    """Of beats, episodes, seconds or alarms."""

    found: float = 0
    missed: float = 0
    right: float = 0
    """Of what was reported. It differs from `found` where one episode answers for several."""
    false: float = 0
    delays_s: tuple[float, ...] = ()
    """From the start of each episode to its alert, if it had one."""
    missed_spans: Sequence[Span] = field(default=(), compare=False)
    false_spans: Sequence[Span] = field(default=(), compare=False)

    def __add__(self, other: "DetectionCounts") -> "DetectionCounts":
        """Spans stay with their records."""
        return DetectionCounts(
            self.found + other.found,
            self.missed + other.missed,
            self.right + other.right,
            self.false + other.false,
            self.delays_s + other.delays_s,
        )

    @property
    def sensitivity(self) -> float | None:
        return percent(self.found, self.found + self.missed)

    @property
    def positive_predictivity(self) -> float | None:
        return percent(self.right, self.right + self.false)

    @property
    def f1(self) -> float | None:
        se, ppv = self.sensitivity, self.positive_predictivity
        if se == 0 or ppv == 0:
            return 0.0
        return 2 * se * ppv / (se + ppv) if se and ppv else None

    def figures(self) -> dict[str, float | None]:
        figures = {
            "found": self.found,
            "missed": self.missed,
            "false": self.false,
            "sensitivity": self.sensitivity,
            "positive_predictivity": self.positive_predictivity,
            "f1": self.f1,
        }
        if self.delays_s:
            prompt = sum(delay_s <= 10 for delay_s in self.delays_s)
            figures |= {
                "median_time_to_alert_s": median(self.delays_s),
                "longest_time_to_alert_s": max(self.delays_s),
                "percent_alerted_within_10_s": percent(prompt, self.found + self.missed),
            }
        return figures


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None
