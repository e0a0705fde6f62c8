"""Missing is not flat: real signal, of which a fifth or more never arrives."""

import numpy as np
import pytest

from support.waveforms import (
    GRAVE,
    RATE_HZ,
    alerts_s,
    channels,
    episodes,
    noise,
    recorded,
    sinus,
    standstill,
)
from wardbeat.engine import Analysis

TECHNICAL = ("noise", "lead_off")


def periodically(message_s, one_in, from_s=0.0):
    return lambda times_s: (times_s - from_s) // message_s % one_in == 0


def at_random(message_s, share):
    def is_lost(times_s):
        messages = (times_s // message_s).astype(int)
        return (np.random.default_rng(0).random(messages[-1] + 1) < share)[messages]

    return is_lost


LOSSES = {
    "every 5th of 200 ms": periodically(0.2, 5, 0.1),
    "every 8th of 256 ms": periodically(0.256, 8),
    "a fifth of 200 ms": at_random(0.2, 0.2),
    "a fifth of 1 s": at_random(1, 0.2),
}
each_loss = pytest.mark.parametrize("loss", LOSSES.values(), ids=LOSSES)


def analyse(ecg, loss=None):
    if loss:
        ecg = np.where(loss(np.arange(ecg.shape[1]) / RATE_HZ), np.nan, ecg)
    analysis = Analysis()
    analysis.feed(channels(ecg))
    results = analysis.finish()
    assert not episodes(results, "plugin_failed")
    return results


def heart_rates(results):
    return [each.value for each in results.measurements if each.kind.name == "heart_rate"]


def beating(*stretches):
    """One real beat on a live baseline, for each (rate, seconds) in turn."""
    beat = recorded("mitdb/119", 0, 3)[:, 154:340]
    beat -= np.linspace(beat[:, 0], beat[:, -1], beat.shape[1]).T
    times_s = np.cumsum([60 / rate for rate, s in stretches for _ in range(s * rate // 60)])
    ecg = np.random.default_rng(0).normal(0, 0.005, (2, round((times_s[-1] + 0.6) * RATE_HZ)))
    for start in np.round((times_s - 0.24) * RATE_HZ).astype(int):
        ecg[:, start : start + beat.shape[1]] += beat
    return ecg


@each_loss
def test_fibrillation_alerts_within_twelve_seconds(loss):
    results = analyse(recorded("cudb/cu01", 194, 234), loss)
    [alerted_s] = alerts_s(results, "ventricular_fibrillation")
    assert 20 < alerted_s <= 32


@each_loss
def test_sustained_tachycardia_is_found(loss):
    results = analyse(recorded("vfdb/611", 1300, 1325), loss)
    assert episodes(results, "sustained_ventricular_tachycardia")


@each_loss
def test_a_run_of_ventricular_beats_is_found(loss):
    assert episodes(analyse(recorded("mitdb/223", 550, 600), loss), "ventricular_tachycardia")


@each_loss
@pytest.mark.parametrize("record", ["mitdb/101", "mitdb/112"])
def test_sinus_rhythm_raises_nothing_and_keeps_its_rate(record, loss):
    ecg = recorded(record, 0, 61)[:1]
    results = analyse(ecg, loss)
    assert not results.alerts
    assert sum(beat.label != "N" for beat in results.beats if beat.reliable) <= 1
    assert heart_rates(results) == pytest.approx(heart_rates(analyse(ecg)), abs=2)


@each_loss
def test_bigeminy_keeps_its_rate_and_is_no_tachycardia(loss):
    ecg = recorded("mitdb/119", 60, 121)
    results = analyse(ecg, loss)
    assert not episodes(results, *GRAVE, "ventricular_tachycardia", "ventricular_run", "pause")
    assert heart_rates(results) == pytest.approx(heart_rates(analyse(ecg)), abs=5)


@pytest.mark.parametrize("one_in", [5, 10])
def test_a_heart_that_falls_into_step_with_the_gaps_is_still_beating(one_in):
    ecg = beating((75, 20), (60, 45))
    lost = periodically(0.2, one_in, 0.9)
    assert not analyse(ecg, lost).alerts


@each_loss
@pytest.mark.parametrize(("hiss_mv", "within_s"), [(0.005, 12), (0.03, 14)])
def test_asystole_is_found(loss, hiss_mv, within_s):
    results = analyse(standstill(sinus(45), 20, hiss_mv=hiss_mv), loss)
    [alerted_s] = alerts_s(results, "asystole")
    assert 23 < alerted_s <= 20 + within_s


@each_loss
def test_asystole_with_p_waves_is_found(loss):
    ecg = standstill(sinus(45), 20)
    times_s = np.arange(25 * RATE_HZ) / RATE_HZ
    ecg[:, 20 * RATE_HZ :] += 0.15 * np.exp(-0.5 * ((times_s % 0.8 - 0.4) / 0.025) ** 2)
    assert 23 < min(alerts_s(analyse(ecg, loss), "asystole")) <= 35


@each_loss
@pytest.mark.parametrize("per_min", [25, 35])
def test_extreme_bradycardia_is_found(loss, per_min):
    results = analyse(beating((75, 20), (per_min, 45)), loss)
    [alerted_s] = alerts_s(results, "extreme_bradycardia")
    assert 20 < alerted_s <= 45
    assert not episodes(results, "asystole")


@each_loss
def test_bradycardia_is_found_and_is_not_extreme(loss):
    results = analyse(beating((45, 60)), loss)
    assert [alert.episode.kind.name for alert in results.alerts] == ["bradycardia"]


@each_loss
def test_noise_is_still_noise(loss):
    assert min(alerts_s(analyse(sinus(45) + noise("em", 45, 0.5), loss), *TECHNICAL)) <= 36


@pytest.mark.parametrize(
    "loss",
    [periodically(0.2, 2), periodically(1, 2), periodically(3, 2), at_random(0.256, 0.8)],
)
def test_heavy_loss_is_a_technical_alert_within_thirty_seconds(loss):
    results = analyse(
        sinus(55), lambda times_s: loss(times_s - 20 * (times_s >= 20)) & (times_s >= 20)
    )
    assert min(alerts_s(results, *TECHNICAL)) <= 50
    assert not episodes(results, *GRAVE, "pause")


@pytest.mark.parametrize("share", [0.3, 0.4, 0.5, 0.6])
@pytest.mark.parametrize("message_s", [0.2, 1])
def test_no_amount_of_loss_hides_asystole_in_silence(message_s, share):
    results = analyse(standstill(sinus(55), 20), at_random(message_s, share))
    assert min(alerts_s(results, "asystole", *TECHNICAL)) <= 50
