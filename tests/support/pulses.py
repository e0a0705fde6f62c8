"""Simulated pulse waves, and what a detector is handed of them."""

from typing import NamedTuple

import numpy as np

from support.levels import START
from wardbeat.engine import PULSES, Analysis, Channel, Detector, Host, Profile


def pulse_wave(beats_s, seconds, rate_hz=125, dicrotic=0.25):
    """From 0 to about 1. Each upstroke is steepest at its beat's time."""
    after_s = np.arange(round(seconds * rate_hz))[:, None] / rate_hz - np.asarray(beats_s)

    def wave(since_s):
        return (1 + np.tanh(since_s / 0.04)) / 2 * np.exp(-np.maximum(since_s, 0) / 0.3)

    noise = np.random.default_rng(0).normal(0, 0.003, len(after_s))
    return (wave(after_s) + dicrotic * wave(after_s - 0.34)).sum(axis=1) + noise


def pleth(samples, rate_hz=125, start=START):
    return Channel("pleth", "Pleth", rate_hz, start, np.asarray(samples, np.float32))


def pressure(samples_mmhg, rate_hz=125, start=START):
    return Channel("pressure", "ART", rate_hz, start, np.asarray(samples_mmhg, np.float32))


def flat_ecg(seconds):
    return Channel("ecg", "II", 250, START, np.zeros(round(250 * seconds), np.float32))


class Seen(NamedTuple):
    end_s: float
    waves: tuple
    pulses: object


def seen_in(*messages):
    """For each step of an analysis that is fed these lists of channels."""
    seen = []

    class Reader(Detector):
        name = "reader"
        needs = (PULSES,)

        def process(self, step):
            seen.append(Seen(step.end_s, step.pulse_waves(32), step[PULSES]))

    analysis = Analysis(Profile().only("reader"), detectors=[Reader, Host().detectors["pulse"]])
    for channels in messages:
        analysis.feed(channels)
    assert analysis.finish().tracebacks == {}
    return seen
