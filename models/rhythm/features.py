"""What the two learners see of one lead of a strip. Nothing depends on its polarity."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples

from .strip import AnalysedStrip
from .waves import OFFSETS_MS, QRS, T_WAVE, Waves, between, correlation, middle

Numbers: TypeAlias = NDArray[np.floating]
Flags: TypeAlias = NDArray[np.bool_]

FEWEST_BEATS = 5

_ZONES_MS = (-360, -280, -200, -128, -64, -24, 24, 72, 136, 224, 320, 440)
_IN_ZONE = np.digitize(OFFSETS_MS, _ZONES_MS[1:])[:, None] == np.arange(len(_ZONES_MS) - 1)
_ZONE_MEANS = (_IN_ZONE / _IN_ZONE.sum(axis=0)).astype(np.float32)
_BANDS_HZ = (1, 2, 4, 6, 9, 14, 22, 32, 48)
_LONGEST_RR_S = 3.0


class Features(NamedTuple):
    summary: Samples
    """Of the whole strip, for the trees."""
    median: Samples
    beats: Samples
    """A row for each beat. This and the median beat are for the network."""


def extract_features(strip: AnalysedStrip, row: int) -> Features:
    """Needs `FEWEST_BEATS`, and some signal in that lead."""
    times_s = np.array([beat.time_s for beat in strip.beats])
    labels = np.array([beat.label for beat in strip.beats])
    reliable = np.array([beat.reliable for beat in strip.beats])
    waves = Waves.of(strip.ecg[row], times_s)
    usable = strip.usable[row]

    rr_s = np.minimum(np.diff(times_s), _LONGEST_RR_S)
    misfits = _misfits(waves)
    around = np.hstack([misfits[:, :3], misfits[:, -3:]]).mean(axis=1)
    clear = reliable & (around < middle(around) + 0.6)
    sound = clear & (waves.likeness[1] > 0.8)
    stray = _stray_peaks(waves, times_s)
    trusted = sound[1:] & sound[:-1] & (stray < 0.5)

    summary = [
        *_intervals(rr_s, np.ones_like(trusted)),
        *_intervals(rr_s, trusted if trusted.sum() >= FEWEST_BEATS - 1 else np.ones_like(trusted)),
        *_ectopy(waves, rr_s, labels, reliable, clear),
        *_median_beat(waves, float(middle(rr_s))),
        *_atria(waves, clear),
        *_noise(waves, misfits, stray),
        *(_mean(each) for each in (usable, reliable, clear, sound, trusted)),
        *_spread(strip.fibrillation[len(usable) // 3 : -1]),
        strip.duration_s,
        len(times_s) / strip.duration_s,
        np.diff([0, *times_s, strip.duration_s]).max(),
    ]
    log_rr = np.log(np.append(middle(rr_s), rr_s))
    changes = log_rr - log_rr[0], np.diff(log_rr, prepend=log_rr[0])
    columns = [
        3 * (log_rr + 0.2),
        *(np.arcsinh(10 * change) for change in changes),
        np.append(0, stray),
        reliable,
        usable.take(times_s.astype(int), mode="clip"),
        *(labels == label for label in "SVQ"),
        *(np.log(1.02 - np.minimum(waves.likeness, 1)) / 2 + 0.7),
    ]
    beats = np.column_stack([*columns, (misfits - misfits.mean()) * 1.5, misfits / 2 + 1.5])
    return Features(
        np.array(summary, np.float32), np.arcsinh(8 * waves.median), beats.astype(np.float32)
    )


def _spread(values: Numbers) -> list[float]:
    """The least, three values between, and the most."""
    ranked = sorted(values.tolist())
    return [ranked[round(share * (len(ranked) - 1))] for share in (0, 0.15, 0.5, 0.85, 1)]


def _mean(values: Numbers | Flags) -> float:
    """NumPy's own spends far longer on its options than on so few values."""
    return float(sum(values.tolist()) / len(values))


def _misfits(waves: Waves) -> Numbers:
    """The log of each beat's distance from the median beat, zone by zone, without its drift."""
    slopes = np.gradient(waves.beats - waves.median, axis=1) * 3
    return np.asarray(np.log(np.square(slopes) @ _ZONE_MEANS + 1e-4) / 2)


def _stray_peaks(waves: Waves, times_s: Numbers) -> Numbers:
    """The steepest slope within each interval, against a QRS: a beat that was missed, or noise."""
    slopes = np.abs(waves.signal[2:] - waves.signal[:-2])
    centres = (times_s * ECG_RATE_HZ).astype(int)
    slopes[np.clip(centres[:, None] + np.arange(-25, 35), 0, len(slopes) - 1)] = 0
    steepest = np.maximum.reduceat(slopes, np.minimum(centres, len(slopes) - 1))[:-1]
    return np.asarray(np.minimum(steepest / (np.abs(np.diff(waves.median)).max() + 0.01), 3))


def _intervals(all_rr_s: Numbers, chosen: Flags) -> list[float]:
    """How fast and how uneven, and whether the unevenness has a pattern."""
    rr_s = all_rr_s[chosen]
    relative = rr_s / middle(rr_s)
    steps = np.diff(relative)
    centred = relative - _mean(relative)
    deviation, jumpiness = _mean(centred**2) ** 0.5, _mean(steps**2) ** 0.5
    near = np.abs(relative[:, None] - relative) < 0.04
    running = np.convolve(rr_s, np.ones(4) / 4, "valid")
    return [
        *_spread(rr_s),
        *_spread(relative),
        *_spread(np.abs(steps))[1:],
        _mean(rr_s),
        running.min(),
        running.max(),
        deviation,
        jumpiness,
        jumpiness / (deviation + 1e-3),
        middle(np.abs(relative - 1)),
        middle(np.abs(relative[2:] - relative[:-2])),
        *(_mean(np.abs(steps) > limit) for limit in (0.03, 0.08, 0.2)),
        *(centred[lag:] @ centred[:-lag] / (centred @ centred + 1e-6) for lag in (1, 2, 3)),
        near.mean(),
        np.mean(near[1:, 1:] & near[:-1, :-1]) - 1 / len(steps),
    ]


def _ectopy(
    waves: Waves, rr_s: Numbers, labels: NDArray[np.str_], reliable: Flags, clear: Flags
) -> list[float]:
    """One early or odd beat makes a strip "other", provided that it is no artifact."""
    early, pause = rr_s[1:-1] / rr_s[:-2], rr_s[2:] / rr_s[1:-1]
    inner = slice(2, -1)
    likeness = waves.likeness[1]
    # A false beat parts an interval into two that add up to a usual one.
    real = (rr_s[1:-1] + rr_s[2:]) / middle(rr_s) > 1.3
    found: list[float] = []
    for chosen in (reliable[inner] & real, clear[inner] & clear[1:-2] & real):
        found += [
            early[chosen].min(initial=1),
            pause[chosen].max(initial=1),
            (pause / early)[chosen].max(initial=1),
            *(
                int(np.count_nonzero(chosen & (early < limit) & (pause > 1 / limit)))
                for limit in (0.9, 0.8)
            ),
            likeness[inner][chosen].min(initial=1),
            likeness[inner][chosen & (early < 0.9)].min(initial=1),
        ]
    earliest = int(np.argmax(pause / early * real)) + inner.start
    return [
        *found,
        *waves.likeness[:, earliest],
        *(
            int(np.count_nonzero((labels == label) & each))
            for label in "SVQ"
            for each in (reliable, clear)
        ),
        _mean(labels == "S"),
        _mean(labels == "V"),
        *_spread(likeness)[:3],
        *_spread(np.ptp(waves.beats[:, QRS], axis=1)),
    ]


def _median_beat(waves: Waves, rr_s: float) -> list[float]:
    median = waves.median
    slopes = np.abs(np.gradient(median))
    wide = between(-120, 160)
    progress = np.cumsum(slopes[wide] ** 2) / (np.sum(slopes[wide] ** 2) + 1e-9)
    marks_ms = np.interp([0.01, 0.05, 0.25, 0.75, 0.95, 0.99], progress, OFFSETS_MS[wide])
    t_peak_ms = OFFSETS_MS[T_WAVE][np.abs(median[T_WAVE]).argmax()]
    return [
        waves.height_mv,
        *(marks_ms[:2:-1] - marks_ms[:3]),
        *marks_ms[[0, -1]],
        slopes[QRS].max(),
        slopes[QRS].sum(),
        np.abs(median[QRS]).sum(),
        median[QRS].min(),
        t_peak_ms,
        t_peak_ms / np.sqrt(rr_s),
        *(median @ _ZONE_MEANS),
        *(slopes @ _ZONE_MEANS),
    ]


def _atria(waves: Waves, clear: Flags) -> list[float]:
    """A P wave repeats from beat to beat, and fibrillatory waves do not."""
    beats = waves.beats[clear] if clear.sum() >= 4 else waves.beats
    smooth = beats[:, :-2] + beats[:, 1:-1] + beats[:, 2:]
    bumps = (2 * smooth[:, 5:-5] - smooth[:, :-10] - smooth[:, 10:]) / 6
    before_qrs = bumps[:, : between(-360, -152).stop]
    usual = middle(before_qrs)
    scatter = middle(np.abs(before_qrs - usual).ravel())
    return [
        usual.max(),
        usual.min(),
        usual.argmax(),
        np.abs(usual).argmax(),
        usual.max() * waves.height_mv,
        scatter,
        usual.std() / (scatter + 1e-4),
        float(correlation(before_qrs[::2].mean(axis=0), before_qrs[1::2].mean(axis=0))),
        *_spread(correlation(before_qrs, usual))[1:4],
        *_spread(waves.likeness[0])[1:4],
        *_spread(waves.likeness[2])[1:3],
        before_qrs.argmax(axis=1).std(),
    ]


def _noise(waves: Waves, misfits: Numbers, stray: Numbers) -> list[float]:
    signal = waves.signal[: len(waves.signal) // ECG_RATE_HZ * ECG_RATE_HZ : 2]
    seconds, squares = signal.reshape(-1, ECG_RATE_HZ // 2), np.square(signal)
    # A second's spectrum has a line for each hertz.
    bands = np.add.reduceat(np.square(np.abs(np.fft.rfft(seconds))).sum(axis=0), _BANDS_HZ)
    return [
        *(bands[:-1] / (bands.sum() + 1e-9)),
        *_spread(np.ptp(seconds, axis=1)),
        *_spread(middle(np.abs(np.diff(seconds)).T))[1:4],
        *_spread(misfits.mean(axis=1)),
        *_spread(stray)[2:],
        middle(misfits[:, :4].ravel()) - middle(misfits[:, -3:].ravel()),
        len(signal) * (squares @ squares) / (squares.sum() ** 2 + 1e-9),
    ]
