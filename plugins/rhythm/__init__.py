"""A verdict on each strip of about 30 s, and heart rate variability."""

from wardbeat.engine import VENTRICULAR_RHYTHM, Detector, DetectorSettings, EpisodeKind, Step
from wardbeat.models import rhythm as model
from wardbeat.models.rhythm.features import FEWEST_BEATS
from wardbeat.models.rhythm.strip import NEEDS, AnalysedStrip, StripBuffer

from . import variability

NORMAL = EpisodeKind("rhythm_normal", "Strip: normal rhythm", snomed="64730000")
AF = EpisodeKind("rhythm_af", "Strip: atrial fibrillation", snomed="49436004")
OTHER = EpisodeKind("rhythm_other", "Strip: other rhythm")
NOISY = EpisodeKind("rhythm_noisy", "Strip: too noisy to classify")
UNAVAILABLE = EpisodeKind("rhythm_unavailable", "Strip not classified")

_VERDICTS = {model.NORMAL: NORMAL, model.AF: AF, model.OTHER: OTHER, model.NOISY: NOISY}

_STRIP_S = 30
_SHORTEST_S = 8
_LONGEST_RECORDING_S = 62
"""A recording of a minute or so is one strip, so nothing is cut until it has proved longer."""
_SHORTEST_TAIL_S = 15
"""A strip waits for this much more signal. If less comes, that joins it."""
_LEAST_VENTRICULAR_S = 4
_PAUSE_S = 3


class Rhythm(Detector):
    """Classes each strip as normal, AF, other or noisy, and charts heart rate variability."""

    name = "rhythm"
    version = f"1+{model.FINGERPRINT}"
    kinds = (*_VERDICTS.values(), UNAVAILABLE, *variability.KINDS)
    needs = (*NEEDS, VENTRICULAR_RHYTHM)
    look_ahead_s = _LONGEST_RECORDING_S - _STRIP_S

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._buffer, self._variability = StripBuffer(), variability.Variability()
        self._verdict: str | None = None
        self._ventricular_s: list[float] = []

    def process(self, step: Step) -> None:
        self._buffer.add(step)
        self._variability.add(step)
        if step[VENTRICULAR_RHYTHM].either:
            self._ventricular_s.append(step.start_s)
        wanted_s = _STRIP_S + _SHORTEST_TAIL_S if self._verdict else _LONGEST_RECORDING_S
        if step.final:
            self._judge(step, step.end_s)
        elif step.end_s - self._buffer.start_s >= wanted_s:
            self._judge(step, self._buffer.start_s + _STRIP_S)
        self._variability.report(step, strip_in_af=self._verdict == AF.name)

    def _judge(self, step: Step, end_s: float) -> None:
        start_s = self._buffer.start_s
        ventricular_s = sum(time_s < end_s for time_s in self._ventricular_s)
        del self._ventricular_s[:ventricular_s]
        kind, details = _verdict(self._buffer.cut(end_s), ventricular_s)
        step.begin(kind, start_s, alert=True, **details)
        step.end(kind, end_s)
        if kind is NOISY:
            self._variability.leave_out(start_s, end_s)
        self._verdict = kind.name


def _verdict(
    strip: AnalysedStrip, ventricular_s: int
) -> tuple[EpisodeKind, dict[str, str | float]]:
    if strip.duration_s < _SHORTEST_S:
        return UNAVAILABLE, {"reason": f"the signal is shorter than {_SHORTEST_S} s"}
    if ventricular_s >= _LEAST_VENTRICULAR_S:
        # The model has never seen either, and would take them for noise or AF.
        return OTHER, {"reason": "the waveform shows ventricular tachycardia or fibrillation"}
    row = model.clearest_lead(strip) if strip.leads else None
    if row is None or strip.connected[row].sum() < _SHORTEST_S / 2:
        return NOISY, {"reason": "the signal is flat or missing"}
    if len(strip.beats) < FEWEST_BEATS:
        # A standstill or fibrillation on a clear lead must not pass for noise.
        kind = OTHER if strip.usable[row].mean() > 0.8 else NOISY
        return kind, {"reason": "too few beats were found"}
    probabilities = model.classify(strip, row)
    kind = _VERDICTS[int(probabilities.argmax())]
    if kind is NORMAL and strip.longest_pause_s(row) >= _PAUSE_S:
        # True pauses are too rare among the labelled strips for the model to learn.
        return OTHER, {"reason": f"it holds a pause of {_PAUSE_S} s or more"}
    reason = {"reason": "noise hides the rhythm"} if kind is NOISY else {}
    return kind, {"lead": strip.leads[row], "probability": float(probabilities.max()), **reason}
