"""A detector that reads its findings off the signal's level, so that a test can script them."""

from datetime import UTC, datetime, timedelta

import numpy as np

from wardbeat.engine import (
    Channel,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Location,
    MeasurementKind,
    Patient,
    Waveform,
)

START = datetime(2026, 3, 1, 8, tzinfo=UTC)
RATE_HZ = 250

MILD = EpisodeKind("mild", "Mild", "low")
GRAVE = EpisodeKind("grave", "Grave", "high", absorbs=frozenset({"mild"}))
AGE = MeasurementKind("age", "Seconds that the detector has lived", "s")


class LevelSettings(DetectorSettings):
    mild_mv: float = 1.0


class Levels(Detector):
    """Mild from 1 mV, and grave from 2 mV."""

    name = "levels"
    kinds = (MILD, GRAVE, AGE)
    settings_model = LevelSettings
    age_s = 0

    def process(self, step):
        self.age_s += 1
        level_mv = step.ecg()[0, RATE_HZ // 2]
        for kind, threshold_mv in ((MILD, self.settings.mild_mv), (GRAVE, 2)):
            if level_mv >= threshold_mv:
                step.begin(kind, step.start_s)
            else:
                step.end(kind, step.start_s)
        if step.measurements_due:
            step.measure(AGE, self.age_s)


def at(seconds):
    return START + timedelta(seconds=seconds)


def channel(levels, start_s=0, name="II"):
    """One second of signal for each digit."""
    samples = np.repeat(np.array([int(digit) for digit in levels], np.float32), RATE_HZ)
    return Channel("ecg", name, RATE_HZ, at(start_s), samples)


def waveforms(levels, start_s=0, *, ward="4W", bed="1", patient="P1"):
    """One message for each digit."""
    location, who = Location(ward, None, bed), patient and Patient(patient)
    return [
        Waveform((channel(digit, start_s + second),), location, who)
        for second, digit in enumerate(levels)
    ]
