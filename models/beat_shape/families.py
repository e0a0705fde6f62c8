"""Sorting one patient's beats into families of one class and one QRS shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wardbeat.engine import Samples
from wardbeat.models.common.median_beat import (
    MOST_SHIFT,
    QRS,
    Positions,
    are_whole,
    cut,
    shifted_unit_vectors,
    unit_vectors,
    without_baseline,
)

from .fitting import SPAN

LIKENESS = 0.8
"""The correlation of QRS complexes from which they are one form. `train` measures others."""

_MOST_FAMILIES = 12
_FEWEST_BEATS = 3
_LEAST_SHARE = 0.04
"""Of its class. Noise and fusion leave a few strays among many beats."""
_TEMPLATE_BEATS = 48
_MEMORY_S = 3600.0
_QRS = QRS - SPAN[0]


@dataclass(eq=False)
class Family:
    number: int
    label: str
    template: Samples
    """The mean of its latest beats: a row of samples at `SPAN` for each lead."""
    unit_qrs: Samples
    beats: int = 0
    recent: float = 0.0
    """Its beats, each fading over about an hour."""

    def take(self, beat: Samples) -> None:
        self.beats += 1
        self.recent += 1
        self.template += (beat - self.template) / min(self.beats, _TEMPLATE_BEATS)


class Families:
    def __init__(self) -> None:
        self._families: list[Family] = []
        self._numbered = 0

    def forget(self) -> None:
        """Their numbers are not used again."""
        self._families = []

    def established(self) -> list[Family]:
        """Those with enough recent beats to count, the largest first."""
        totals = dict.fromkeys((family.label for family in self._families), 0.0)
        for family in self._families:
            totals[family.label] += family.recent
        return [
            family
            for family in sorted(self._families, key=lambda family: -family.recent)
            if family.beats >= _FEWEST_BEATS
            and family.recent >= max(1, _LEAST_SHARE * totals[family.label])
        ]

    def add(
        self, ecg: Samples, at: Positions, labels: Sequence[str], likeness: float = LIKENESS
    ) -> list[Family]:
        """The family of each beat that is whole. The leads must be the same at every call."""
        whole = are_whole(ecg, at, SPAN)
        if not whole.any():
            return []
        at, classes = at[whole], np.array(labels)[whole]
        # An early beat starts on the T wave before it, which is no baseline.
        on_time = classes != "V"
        ecg = without_baseline(ecg, at[on_time] if on_time.any() else at)
        beats = cut(ecg, at, np.arange(SPAN[0] - MOST_SHIFT, SPAN[-1] + MOST_SHIFT + 1))
        joined = [
            self._join(beat, shifted, label, likeness)
            for beat, shifted, label in zip(
                beats, shifted_unit_vectors(ecg, at), classes.tolist(), strict=True
            )
        ]
        for family in set(joined):
            family.unit_qrs = unit_vectors(family.template[:, _QRS])
        return joined

    def age(self, seconds: float, likeness: float = LIKENESS) -> None:
        """Let old beats fade, and join families that have grown alike."""
        kept: list[Family] = []
        for family in sorted(self._families, key=lambda family: -family.recent):
            family.recent *= float(np.exp(-seconds / _MEMORY_S))
            for larger in kept:
                if (
                    larger.label == family.label
                    and compare(larger.template, family.template)[0] > likeness
                ):
                    larger.recent += family.recent
                    break
            else:
                kept.append(family)
        self._families = kept

    def _join(self, beat: Samples, shifted: Samples, label: str, likeness: float) -> Family:
        """`beat` is `MOST_SHIFT` samples longer at each end than a template."""
        similar = [family for family in self._families if family.label == label]
        fits = np.array([shifted @ family.unit_qrs for family in similar])
        if similar and fits.max() > likeness:
            row, start = divmod(int(fits.argmax()), len(shifted))
            family = similar[row]
        else:
            start, family = MOST_SHIFT, self._found(label, len(beat), shifted[MOST_SHIFT])
        family.take(beat[:, start : start + len(SPAN)])
        return family

    def _found(self, label: str, leads: int, unit_qrs: Samples) -> Family:
        if len(self._families) == _MOST_FAMILIES:
            self._families.remove(min(self._families, key=lambda family: family.recent))
        self._numbered += 1
        template = np.zeros((leads, len(SPAN)), np.float32)
        self._families.append(Family(self._numbered, label, template, unit_qrs.copy()))
        return self._families[-1]


def compare(template: Samples, other: Samples) -> tuple[float, int]:
    """The best correlation of two templates' QRS complexes, and how much later the other's is."""
    fits = shifted_unit_vectors(other, -SPAN[:1])[0] @ unit_vectors(template[:, _QRS])
    return float(fits.max()), int(fits.argmax()) - MOST_SHIFT
