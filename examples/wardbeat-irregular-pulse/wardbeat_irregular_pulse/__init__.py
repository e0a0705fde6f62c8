"""An example of a detector that reads beats and ships an ONNX model. It is not for patients."""

from collections import deque
from pathlib import Path

from pydantic import Field

from wardbeat.engine import (
    BEATS,
    Detector,
    DetectorSettings,
    EpisodeKind,
    OnnxModel,
    Step,
    Trainer,
    hookimpl,
    weights_fingerprint,
)

from .features import INTERVALS, irregularity

IRREGULAR_PULSE = EpisodeKind("irregular_pulse", "Irregular pulse", priority="low")
MODEL = OnnxModel(Path(__file__).with_name("model.onnx"))

_STALE_S = 10
"""After this long without a reliable interval, the earlier ones say nothing of the present."""


class IrregularPulseSettings(DetectorSettings):
    begin_probability: float = Field(0.9, gt=0.5, lt=1)
    """An episode begins above this probability, and ends once it is under a half."""


class IrregularPulse(Detector):
    """Finds beat intervals as irregular as those of atrial fibrillation."""

    name = "irregular_pulse"
    version = f"1+{weights_fingerprint(MODEL.path)}"
    kinds = (IRREGULAR_PULSE,)
    needs = (BEATS,)
    settings_model = IrregularPulseSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._rr_s: deque[float] = deque(maxlen=INTERVALS)
        self._last_beat_s = 0.0

    def process(self, step: Step) -> None:
        beats = step[BEATS]
        for beat in beats.new:
            if beat.reliable and beat.rr_s:
                self._rr_s.append(beat.rr_s)
                self._last_beat_s = beat.time_s
        if beats.until_s - self._last_beat_s > _STALE_S:
            self._rr_s.clear()
            step.end(IRREGULAR_PULSE, self._last_beat_s)
        elif beats.new and len(self._rr_s) == INTERVALS:
            _, probabilities = MODEL.run({"irregularity": irregularity([self._rr_s])})
            probability = float(probabilities[0, 1])
            middle_s = self._last_beat_s - sum(self._rr_s) / 2
            if probability > self.settings.begin_probability:
                step.begin(IRREGULAR_PULSE, middle_s, probability=probability)
            elif probability < 0.5:
                step.end(IRREGULAR_PULSE, middle_s)


@hookimpl
def wardbeat_detectors() -> list[type[Detector]]:
    return [IrregularPulse]


@hookimpl
def wardbeat_trainers() -> list[Trainer]:
    def train(data: Path, out: Path, seed: int) -> None:
        from .training import fit  # A ward need not install what training imports.

        (out / MODEL.path.name).write_bytes(fit(data, seed))

    return [Trainer("irregular_pulse", train)]
