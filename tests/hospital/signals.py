"""Each person's ECG in each rhythm, made once and kept as the text that a monitor sends."""

from datetime import UTC, datetime
from functools import cache
from itertools import islice

import numpy as np

from wardbeat.adapters.simulator import rhythms
from wardbeat.adapters.simulator.patient import Scene, simulate

RATE_HZ = 250
RHYTHMS = ("sinus", "vf", "vt", "asystole")
"""The remainder of a sample in µV, divided by four, is its rhythm's place here."""
HEARTS = 12
"""How many different people there are signals for."""

_SINUS_S, _OTHER_S = 240, 60


def samples(heart, rhythm, lead, first, count):
    """Samples in µV, as text, from sample number `first` of the rhythm."""
    ring = _recording(heart, rhythm)[lead]
    first %= len(ring)
    part = ring[first : first + count]
    return part + ring[: count - len(part)]


@cache
def _recording(heart, rhythm):
    seconds = _SINUS_S if rhythm == "sinus" else _OTHER_S
    seed = len(RHYTHMS) * heart + RHYTHMS.index(rhythm)
    if rhythm == "asystole":
        ecg_mv = np.random.default_rng(seed).normal(0, 0.008, (2, seconds * RATE_HZ))
    else:
        beats = {"sinus": rhythms.sinus(64 + 2 * heart), "vf": None, "vt": _vt(180 + heart)}
        made = simulate([Scene(seconds, beats[rhythm])], datetime.fromtimestamp(0, UTC), seed)
        ecg_mv = np.hstack([[c.samples for c in second] for second in islice(made, seconds)])
    marked_uv = 4 * np.rint(250 * ecg_mv).astype(int) + RHYTHMS.index(rhythm)
    return [list(map(_text, lead)) for lead in marked_uv.tolist()]


_text = cache(str)


def _vt(rate_per_min):
    def beats(random):
        ventricular = next(rhythms.sinus(60, "V")(random))
        while True:
            yield ventricular._replace(rr_s=60 / rate_per_min * random.normal(1, 0.01))

    return beats
