"""Feeds that arrive at the pace of real time, for a rig whose clock starts at `START`."""

from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np

from support.levels import RATE_HZ, START, at
from wardbeat.engine import Channel, Location, Patient, Waveform


class Sent(NamedTuple):
    arrives_s: float
    content: object
    source: str = "monitors"

    def restamped(self, by_s):
        shift = timedelta(seconds=by_s)
        channels = tuple(replace(each, start=each.start + shift) for each in self.content.channels)
        return self._replace(content=replace(self.content, channels=channels))


def levels(*stretches):
    """From pairs of a digit and its seconds."""
    return "".join(str(digit) * seconds for digit, seconds in stretches)


def feed(digits, *, message_s=1.0, seed=0, start_s=0, clock_s=0.0, leads=("II",), **more):
    """A level for each second, under noise that makes every message unlike any other."""
    source, patient = more.pop("source", "monitors"), more.pop("patient", None)
    location = more.pop("location", Location("4W", None, "1"))
    signal = np.repeat([float(digit) for digit in digits], RATE_HZ)
    signal += np.random.default_rng(seed).uniform(0.01, 0.3, len(signal)).round(3)
    size, sent = round(message_s * RATE_HZ), []
    for first in range(0, len(signal), size):
        samples, time_s = signal[first : first + size].astype(np.float32), start_s + first / RATE_HZ
        channels = [Channel("ecg", lead, RATE_HZ, at(time_s + clock_s), samples) for lead in leads]
        waveform = Waveform(tuple(channels), location, patient and Patient(patient), **more)
        sent.append(Sent(time_s + message_s, waveform, source))
    return sent


def play(rig, *feeds, then_s=0):
    """The analysis has its turn once a second."""
    everything = sorted((each for one in feeds for each in one), key=lambda each: each.arrives_s)
    for second, group in groupby(everything, key=lambda each: int(each.arrives_s + 0.999)):
        while rig.now_s < START.timestamp() + second - 2:
            rig.wait(1)
        rows = []
        for each in group:
            rig.now_s = START.timestamp() + each.arrives_s
            rows.append(rig.row(each.content, each.source))
        rig.append(rows)
        rig.wait(0)
    for _ in range(then_s):
        rig.wait(1)


def pages(rig, kind):
    """The phases that call someone, or call them off."""
    alerts = (each.alert for each in rig.queued() if each.kind == kind and each.alert)
    return [alert.phase for alert in alerts if alert.phase != "update"]


def technical(rig):
    return sorted(each.kind for each in rig.chart() if each.technical)
