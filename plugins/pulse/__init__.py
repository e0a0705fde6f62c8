"""Pulses in pleth and arterial pressure, as a witness for the detectors that read the ECG."""

import math

import numpy as np

from wardbeat.engine import (
    PULSE_RATE_HZ,
    PULSES,
    Detector,
    Pulse,
    Pulses,
    PulseTrain,
    PulseWave,
    Step,
)

from .quality import judge, unreadable_spans
from .upstrokes import REACH, find_upstrokes

_WINDOW_S = 32
_NO_CHANNELS = Pulses()


class PulseFinder(Detector):
    """Finds the pulses in pleth and arterial pressure, and judges which are surely heartbeats.

    It keeps nothing between steps, so late signal, a gap or a restart needs no rule of its own.
    """

    name = "pulse"
    provides = (PULSES,)
    look_ahead_s = REACH / PULSE_RATE_HZ

    def process(self, step: Step) -> None:
        waves, start_s = step.pulse_waves(_WINDOW_S), step.start_s + 1 - _WINDOW_S
        step[PULSES] = Pulses(tuple(_train(w, start_s) for w in waves)) if waves else _NO_CHANNELS


def _train(wave: PulseWave, start_s: float) -> PulseTrain:
    samples = wave.samples[: math.ceil((wave.until_s - start_s) * PULSE_RATE_HZ - 1e-6)]
    end_s = max(wave.until_s - PulseFinder.look_ahead_s, start_s)
    upstrokes = find_upstrokes(samples)
    if upstrokes is None:
        return PulseTrain(wave.kind, wave.name, start_s, end_s, (), ((start_s, end_s),))
    unreadable = unreadable_spans(samples, wave.kind)
    good, strengths = judge(upstrokes, unreadable, wave.kind)
    times_s = start_s + upstrokes.at / PULSE_RATE_HZ
    pulses = tuple(map(Pulse, times_s.tolist(), good.tolist(), np.round(strengths, 2).tolist()))
    # Nothing shows that a channel without one good pulse is on the patient.
    spans_s = (start_s + unreadable / PULSE_RATE_HZ).tolist() if good.any() else [(start_s, end_s)]
    unreadable_s = tuple((from_s, to_s) for from_s, to_s in spans_s)
    return PulseTrain(wave.kind, wave.name, start_s, end_s, pulses, unreadable_s)
