"""A lasting change in the shape of the patient's usual beat."""

import numpy as np
from pydantic import Field

from wardbeat.engine import DetectorSettings, EpisodeKind, Hysteresis, Samples, Step
from wardbeat.models.beat_shape.families import compare
from wardbeat.models.beat_shape.fitting import SPAN_S

BEAT_SHAPE_CHANGE = EpisodeKind("beat_shape_change", "Lasting change of beat shape")

_ST_T = np.flatnonzero((SPAN_S > 0.08) & (SPAN_S < 0.32))
_QRS = np.flatnonzero(np.abs(SPAN_S) < 0.08)


class ChangeSettings(DetectorSettings):
    least_qrs_likeness: float = Field(0.85, gt=0, lt=1)
    """A QRS complex that correlates less than this with the patient's usual one has changed."""
    most_st_t_change_mv: float = Field(0.15, gt=0)
    """So has an ST-T that differs from the usual one by more than this, as a root mean square."""
    change_s: float = Field(300.0, ge=0)
    """How long a change must last before its episode opens."""
    recovery_s: float = Field(120.0, gt=0)
    """How long no change must be seen before the episode ends."""
    new_usual_s: float = Field(3600.0, gt=0)
    """A shape that has lasted this long becomes the usual one, which ends the episode."""


class ChangeDetector:
    """The usual beat is the first that it is shown."""

    def __init__(self) -> None:
        self._usual: Samples | None = None
        self._changed = Hysteresis()

    def compare_to_usual(
        self, step: Step, template: Samples, since_s: float, settings: ChangeSettings
    ) -> None:
        """`template` is of the commonest beat from `since_s` to the end of the step."""
        stretch = self._changed
        if self._usual is None or stretch.held_s >= max(settings.new_usual_s, settings.change_s):
            stretch.close(step, BEAT_SHAPE_CHANGE)
            self._usual = template.copy()
        likeness, lag = compare(self._usual, template)
        st_t_mv = _st_t_change_mv(self._usual, np.roll(template, -lag, axis=1))
        qrs_changed = likeness < settings.least_qrs_likeness
        if qrs_changed or st_t_mv > settings.most_st_t_change_mv:
            stretch.extend(since_s, step.end_s)
            if stretch.held_s >= settings.change_s:
                step.begin(
                    BEAT_SHAPE_CHANGE,
                    step.end_s - stretch.duration_s,
                    part="qrs" if qrs_changed else "st_t",
                    qrs_likeness=likeness,
                    st_t_change_mv=st_t_mv,
                )
        elif stretch.is_over(step.end_s, settings.recovery_s):
            stretch.close(step, BEAT_SHAPE_CHANGE)


def _st_t_change_mv(usual: Samples, now: Samples) -> float:
    """In the lead where it is greatest. A change in the size of the whole beat does not count."""
    gain = usual[:, _QRS].std(axis=1) / (now[:, _QRS].std(axis=1) + 1e-6)
    difference = gain[:, np.newaxis] * now[:, _ST_T] - usual[:, _ST_T]
    return float(np.sqrt(np.mean(difference**2, axis=1)).max())
