import numpy as np
import pytest
import pywt

from support import shared
from wardbeat.models.common.training.corpus import read_ecg
from wardbeat.models.denoise import remove_baseline, remove_noise

MINUTE = slice(-15000, None)


@pytest.fixture(scope="module")
def clean():
    return read_ecg(shared("data", "mitdb", "103"))[1][:, MINUTE]


def noise(kind, size_mv):
    samples = read_ecg(shared("data", "nstdb", kind))[1][:, MINUTE]
    return size_mv * (samples - samples.mean(axis=1, keepdims=True)) / samples.std()


def gain_db(before, after):
    return 10 * np.log10(before.var() / after.var())


def test_baseline_removal_is_the_wavelet_transform_without_its_approximation():
    signal = np.random.default_rng(0).normal(size=8192).cumsum()
    approximation, *details = pywt.swt(signal, "db3", 8, trim_approx=True)
    expected = pywt.iswt([0 * approximation, *details], "db3")
    inner = slice(1300, -1300)
    np.testing.assert_allclose(remove_baseline(signal[None])[0, inner], expected[inner], atol=1e-3)


def test_real_wander_is_removed(clean):
    wander = noise("bw", 0.5)
    assert gain_db(wander, remove_baseline(clean + wander) - remove_baseline(clean)) > 12


def test_real_muscle_noise_is_reduced_and_the_qrs_keeps_its_height(clean):
    muscle = remove_baseline(noise("ma", 0.3))
    assert gain_db(muscle, remove_noise(clean + muscle) - clean) > 2
    assert np.ptp(remove_noise(clean), axis=1) == pytest.approx(np.ptp(clean, axis=1), rel=0.04)


def test_gain_and_offset_make_no_difference(clean):
    np.testing.assert_allclose(
        (remove_noise(5 * clean + 3) - 3) / 5, remove_noise(clean), atol=1e-3
    )


@pytest.mark.parametrize("denoise", [remove_baseline, remove_noise])
@pytest.mark.parametrize("shape", [(0, 500), (2, 1), (3, 501)])
def test_gaps_stay_where_they_are_in_a_window_of_any_size(denoise, shape):
    ecg = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    ecg[:1], ecg[:, 100:130] = np.nan, np.nan
    np.testing.assert_array_equal(np.isnan(denoise(ecg)), np.isnan(ecg))
