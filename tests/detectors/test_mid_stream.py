"""Time before a detector's first step is unseen, whenever it starts."""

import numpy as np
import pytest

from support.waveforms import (
    RATE_HZ,
    alerts_s,
    at_rate,
    channels,
    episodes,
    recorded,
    sinus,
    standstill,
)
from wardbeat.engine import (
    Analysis,
    AtrialRhythm,
    Beats,
    Host,
    Profile,
    Pulses,
    Quality,
    VentricularRhythm,
)

BUILT_IN = {
    name: detector
    for name, detector in Host().detectors.items()
    if detector.__module__.startswith("wardbeat.plugins")
}
VERDICTS = ("rhythm_normal", "multi_lead_sinus")
"""Episodes that a normal trace earns, beside those that say a measurement is unavailable."""


def nothing(product, step):
    """Stands in for a product until its provider starts."""
    off = (False,) * len(step.leads)
    beats = Beats((), step.start_s)
    values = Quality(off, off), VentricularRhythm(), beats, AtrialRhythm(), Pulses()
    return next(value for value in values if isinstance(value, product.value_type))


def analyse(ecg, fresh, start_s, history=True):
    """Findings of the `fresh` plugins, whose first step is at `start_s`.

    The others that they need run from the start. Without `history`, earlier signal is missing.
    """
    if not history:
        ecg = np.where(np.arange(ecg.shape[1]) < start_s * RATE_HZ, np.nan, ecg)

    def late(detector):
        class Late(detector):
            @classmethod
            def prepare(cls, batch):
                super().prepare([turn for turn in batch if turn[1].start_s >= start_s])

            def process(self, step):
                if step.start_s >= start_s:
                    super().process(step)
                else:
                    for product in self.provides:
                        step[product] = nothing(product, step)

            def conclude(self, step):
                if step.start_s >= start_s:
                    super().conclude(step)

        return Late

    detectors = [late(each) if name in fresh else each for name, each in BUILT_IN.items()]
    analysis = Analysis(Profile.load().only(*fresh), detectors=detectors)
    analysis.feed(channels(ecg))
    results = analysis.finish()
    assert not [each.details for each in episodes(results, "plugin_failed")]
    return results


def assert_normal_since(results, start_s):
    assert not results.alerts
    for episode in results.episodes:
        assert episode.kind.name in VERDICTS or episode.kind.name.endswith("_unavailable")
        assert episode.start_s >= start_s
    for measurement in results.measurements:
        if measurement.kind.name == "heart_rate":
            assert measurement.value == pytest.approx(86, abs=5)
        if measurement.kind.name in ("pvc_rate", "sveb_rate", "af_burden"):
            assert measurement.value == 0


@pytest.mark.parametrize("start_s", [7, 38, 58])
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_detector_that_starts_alone_finds_nothing_in_a_normal_trace(name, start_s):
    assert_normal_since(analyse(sinus(start_s + 25), [name], start_s), start_s)


@pytest.mark.parametrize("start_s", range(5, 23))
def test_bradycardia_does_not_count_silence_from_before_it_started(start_s):
    ecg = recorded("mitdb/101", 0, start_s + 7)
    assert not analyse(ecg, ["bradycardia"], start_s).episodes


@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize("start_s", [6, 19, 41, 59, 60])
def test_detectors_that_start_together_find_nothing_in_a_normal_trace(start_s, history):
    assert_normal_since(analyse(sinus(start_s + 25), BUILT_IN, start_s, history), start_s)


@pytest.mark.parametrize(
    ("fresh", "history"), [(["bradycardia"], True), (BUILT_IN, True), (BUILT_IN, False)]
)
@pytest.mark.parametrize("start_s", [21, 26, 40])
def test_asystole_that_is_under_way_is_called(start_s, fresh, history):
    results = analyse(standstill(sinus(start_s + 12), 20), fresh, start_s, history)
    [episode] = episodes(results, "asystole")
    assert start_s <= episode.start_s <= start_s + 2
    assert alerts_s(results, "asystole")[0] <= start_s + 8


@pytest.mark.parametrize(
    ("name", "kind", "signal"),
    [
        ("vf_vt", "ventricular_fibrillation", lambda: recorded("cudb/cu01", 220, 275)),
        ("noise_quality", "lead_off", lambda: np.full((1, 55 * RATE_HZ), np.nan)),
        ("pvc", "ventricular_tachycardia", lambda: recorded("mitdb/223", 530, 600)),
        ("rvr_low_activity", "af_rvr", lambda: at_rate(recorded("mitdb/203", 0, 120), 170)),
        ("af", "atrial_fibrillation", lambda: recorded("mitdb/203", 0, 90)),
    ],
)
def test_an_episode_that_is_under_way_is_dated_from_the_start(name, kind, signal):
    assert min(each.start_s for each in episodes(analyse(signal(), [name], 45), kind)) >= 45
