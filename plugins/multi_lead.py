"""One of six rhythms for every five seconds, and a second opinion on minor alerts."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    ECG_RATE_HZ,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Beat,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Samples,
    Step,
)
from wardbeat.models.multi_lead import (
    FINGERPRINT,
    WINDOW_S,
    Rhythm,
    classify_window,
    rhythm_of_beats,
)

from .common.kinds import ATRIAL_FIBRILLATION, VENTRICULAR_ECTOPY

# They carry no standard codes, lest an EHR take five seconds for a diagnosis.
KINDS = {
    Rhythm.SINUS: EpisodeKind("multi_lead_sinus", "All leads: sinus or like rhythm"),
    Rhythm.NOISE: EpisodeKind("multi_lead_noise", "All leads: noise"),
    Rhythm.VT: EpisodeKind("multi_lead_vt", "All leads: ventricular tachycardia or fibrillation"),
    Rhythm.AF: EpisodeKind("multi_lead_af", "All leads: atrial fibrillation"),
    Rhythm.BIGEMINY: EpisodeKind("multi_lead_bigeminy", "All leads: ventricular bigeminy"),
    Rhythm.PVC: EpisodeKind("multi_lead_pvc", "All leads: premature ventricular contractions"),
}
UNAVAILABLE = EpisodeKind("multi_lead_unavailable", "All leads: not classified")

_USUAL_WAIT_S, _LONGEST_WAIT_S = 4, 20
"""For the classes of a window's beats. Another provider's may come later than the built-in's."""
_VT_DISCOUNT = 0.05
"""VT is far rarer on a ward than in the network's training."""
_OPINION_WINDOWS = 3
_SUPPORT = 0.2
"""One recent window that makes a rhythm this likely lets its alert through."""
_ECTOPY = [Rhythm.VT, Rhythm.BIGEMINY, Rhythm.PVC]
_ECTOPY_OVER_S = 15


class MultiLeadSettings(DetectorSettings):
    detector_odds: float = Field(20.0, ge=1)
    """Multiplies the odds of what the default detectors found. At 1 the waveform alone decides."""
    second_opinion: bool = False
    """Hold back alerts of AF and of patterns of PVCs while the waveform does not bear them out."""
    longest_hold_s: float = Field(45.0, ge=5, le=300)
    """No alert is held back for longer than this after its episode was found."""


class _StepStatus(NamedTuple):
    connected: frozenset[str]
    usable: bool
    ventricular: bool


class MultiLead(Detector):
    """Classes each five seconds of all leads as sinus, noise, VT, AF, bigeminy or PVC."""

    name = "multi_lead"
    version = f"1+{FINGERPRINT}"
    kinds = (*KINDS.values(), UNAVAILABLE)
    needs = (QUALITY, VENTRICULAR_RHYTHM, BEAT_CLASSES, ATRIAL_RHYTHM)
    look_ahead_s = _USUAL_WAIT_S
    settings_model = MultiLeadSettings
    settings: MultiLeadSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._seconds: list[_StepStatus] = []
        self._beats: list[Beat] = []
        self._charted: EpisodeKind | None = None
        self._opinion = _SecondOpinion()

    def process(self, step: Step) -> None:
        quality, waveform, beats = step[QUALITY], step[VENTRICULAR_RHYTHM], step[BEAT_CLASSES]
        connected = frozenset(n for n, on in zip(step.leads, quality.connected, strict=True) if on)
        self._seconds.append(_StepStatus(connected, any(quality.usable), waveform.either))
        self._beats += beats.new
        start_s = step.start_s + 1 - len(self._seconds)
        known_s = step.end_s if step.final else max(beats.until_s, step.end_s - _LONGEST_WAIT_S)
        while start_s + WINDOW_S <= known_s:
            self._judge(step, start_s)
            start_s += WINDOW_S
        if step.final and self._charted:
            step.end(self._charted, start_s)
        elif step.final:
            self._chart(step, UNAVAILABLE, start_s, f"the signal is shorter than {WINDOW_S} s")
        self._opinion.follow(step)
        if self.settings.second_opinion:
            self._opinion.give(step, self.settings.longest_hold_s)

    def _judge(self, step: Step, start_s: float) -> None:
        ecg = step.ecg(len(self._seconds))[:, : WINDOW_S * ECG_RATE_HZ]
        seconds, self._seconds = self._seconds[:WINDOW_S], self._seconds[WINDOW_S:]
        beats = [beat for beat in self._beats if start_s <= beat.time_s < start_s + WINDOW_S]
        self._beats = [beat for beat in self._beats if beat.time_s >= start_s + WINDOW_S]
        live = [_mostly([lead in each.connected for each in seconds]) for lead in step.leads]
        if not any(live):
            self._opinion.windows.clear()
            self._chart(step, UNAVAILABLE, start_s, "the signal is flat or missing")
            return
        probabilities = classify_window(ecg[live])
        self._opinion.windows.append(probabilities)
        odds = probabilities + 0.001
        if _mostly([second.ventricular for second in seconds]):
            found: Rhythm | None = Rhythm.VT
        else:
            found = _by_the_detectors(step, seconds, beats)
            odds[Rhythm.VT] *= _VT_DISCOUNT
        if found is not None:
            odds[found] *= self.settings.detector_odds
        rhythm = Rhythm(int(odds.argmax()))
        if found is None and rhythm is not Rhythm.VT:
            self._chart(step, UNAVAILABLE, start_s, "no beats were found")
        else:
            reason = "noise hides the rhythm in every lead" if rhythm is Rhythm.NOISE else None
            self._chart(step, KINDS[rhythm], start_s, reason)

    def _chart(self, step: Step, kind: EpisodeKind, start_s: float, reason: str | None) -> None:
        """Windows of one kind in a row make one episode."""
        if self._charted and self._charted != kind:
            step.end(self._charted, start_s)
        step.begin(kind, start_s, alert=True, **({"reason": reason} if reason else {}))
        self._charted = kind


def _by_the_detectors(step: Step, seconds: list[_StepStatus], beats: list[Beat]) -> Rhythm | None:
    """They know this patient's usual beat and rhythm, which five seconds cannot show."""
    if not _mostly([second.usable for second in seconds]):
        return Rhythm.NOISE
    if not beats:
        return None
    return rhythm_of_beats(
        [beat.time_s for beat in beats],
        [beat.label == "V" and beat.reliable for beat in beats],
        step[ATRIAL_RHYTHM].probability > 0.5,
    )


def _mostly(flags: list[bool]) -> bool:
    return 2 * sum(flags) > len(flags)


class _SecondOpinion:
    """Rests on the waveform alone, as the detectors cannot be their own check."""

    def __init__(self) -> None:
        self.windows: deque[Samples] = deque(maxlen=_OPINION_WINDOWS)
        self._af_found_s = self._ectopy_found_s = math.inf
        self._last_ectopic_s = -math.inf

    def follow(self, step: Step) -> None:
        """Note since when the detectors have seen each rhythm, as a hold is timed from that."""
        in_af = step[ATRIAL_RHYTHM].fibrillation_since_s is not None
        self._af_found_s = min(self._af_found_s, step.end_s) if in_af else math.inf
        if any(beat.label == "V" for beat in step[BEAT_CLASSES].new):
            self._last_ectopic_s = step.end_s
        in_ectopy = step.end_s - self._last_ectopic_s < _ECTOPY_OVER_S
        self._ectopy_found_s = min(self._ectopy_found_s, step.end_s) if in_ectopy else math.inf

    def give(self, step: Step, longest_hold_s: float) -> None:
        if not self.windows:
            return
        recent = np.array(self.windows)
        for kinds, rhythms, found_s in (
            ((ATRIAL_FIBRILLATION,), [Rhythm.AF], self._af_found_s),
            (VENTRICULAR_ECTOPY.geminies, _ECTOPY, self._ectopy_found_s),
        ):
            supported = recent[:, rhythms].sum(axis=1).max() >= _SUPPORT
            if not supported and step.end_s - found_s < longest_hold_s:
                seen = Rhythm(int(recent.sum(axis=0).argmax()))
                for kind in kinds:
                    step.doubt(kind.name, f"the waveform looks like {KINDS[seen].name}")
