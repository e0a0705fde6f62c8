"""When the atria and the ventricles fire, in the blocks and in all that could pass for one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from numpy.random import Generator

from .. import Rhythm

Origin: TypeAlias = Literal["usual", "ectopic"]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


@dataclass
class Heart:
    """Each rhythm carries on from the last beat. PR runs from the middle of P to the R peak."""

    rng: Generator
    pp_s: float
    pr_s: float
    sway: float
    """How far breathing moves the sinus interval, as a share of it."""
    breath_s: float
    next_p_s: float
    p_waves: list[tuple[float, Origin]] = field(default_factory=list)
    beats: list[tuple[float, Origin]] = field(default_factory=list)
    rhythms: list[tuple[Rhythm, float, float]] = field(default_factory=list)
    """Each with its start and end. Any other time is `Rhythm.OTHER`."""
    flutter_cycle_s: float = 0.2

    @property
    def last_s(self) -> float:
        return self.beats[-1][0]

    def sinus_p(self) -> float:
        """Fire the sinus node, and say when."""
        time_s = self.next_p_s
        self.p_waves.append((time_s, "usual"))
        sway = self.sway * math.sin(2 * math.pi * time_s / self.breath_s)
        self.next_p_s += self.pp_s * (1 + sway + self.rng.normal(0, 0.006 + self.sway / 5))
        return time_s

    def conduct(self, delay_s: float = 0.0) -> None:
        self.beat(self.sinus_p() + self.pr_s + delay_s + self.rng.normal(0, 0.003))

    def beat(self, time_s: float, origin: Origin = "usual") -> None:
        refractory_s = self.last_s + 0.24 if self.beats else -math.inf
        self.beats.append((max(time_s, refractory_s), origin))

    def reset_sinus(self, time_s: float) -> None:
        self.next_p_s = time_s + self.pp_s * self.rng.uniform(1, 1.3)


def any_heart(rng: Generator, seconds: float) -> Heart:
    """One rhythm throughout, or one that starts or ends, or both."""
    rhythms = list(_SHARES)
    rhythm = rhythms[rng.choice(len(rhythms), p=list(_SHARES.values()))]
    blocked = rhythm in (_wenckebach, _mobitz_ii, _complete_block)
    pp_s = rng.triangular(0.48, 0.75, 1.4) if blocked else log_uniform(rng, 0.4, 1.9)
    long_pr = rng.random() < (0.45 if blocked else 0.2)
    pr_s = min(rng.uniform(0.2, 0.42) if long_pr else rng.uniform(0.11, 0.2), 0.45 * pp_s)
    sway = log_uniform(rng, 0.005, 0.1 if blocked else 0.25) * min(pp_s, 1)
    heart = Heart(rng, pp_s, pr_s, sway, rng.uniform(3, 10), -rng.uniform(3, 6))
    heart.conduct()
    start_s = rng.uniform(0, seconds - 3) if rng.random() < 0.2 else -math.inf
    end_s = rng.uniform(max(start_s, 0) + 3, seconds) if rng.random() < 0.2 else seconds + 1
    for each, until_s in ((_sinus, start_s), (rhythm, end_s), (_sinus, seconds + 1)):
        each(heart, until_s)
    return heart


def _sinus(heart: Heart, until_s: float) -> None:
    while heart.last_s < until_s:
        heart.conduct()


def _interrupted(event: Callable[[Heart, float], None]) -> Callable[[Heart, float], None]:
    """Sinus rhythm with an event, in a pattern or at random. Its timing is much the same."""

    def rhythm(heart: Heart, until_s: float) -> None:
        rng = heart.rng
        every, patterned = int(rng.integers(1, 7)), rng.random() < 0.4
        timing, spread = rng.random(), log_uniform(rng, 0.02, 0.4)
        while heart.last_s < until_s:
            for _ in range(every if patterned else rng.geometric(1 / every)):
                heart.conduct()
            event(heart, min(max(timing + rng.normal(0, spread), 0), 1))

    return rhythm


def _premature_atrial(heart: Heart, timing: float) -> None:
    rng = heart.rng
    for _ in range(rng.geometric(0.7)):
        time_s = heart.p_waves[-1][0] + max(min(heart.pp_s, 1.1) * (0.45 + 0.4 * timing), 0.3)
        heart.p_waves.append((time_s, "ectopic"))
        aberrant = rng.random() < 0.05
        heart.beat(time_s + heart.pr_s * rng.uniform(0.9, 1.25), "ectopic" if aberrant else "usual")
        heart.reset_sinus(time_s)


def _blocked_premature_atrial(heart: Heart, timing: float) -> None:
    time_s = heart.p_waves[-1][0] + min(heart.pr_s + 0.14 + 0.26 * timing, 0.68 * heart.pp_s)
    heart.p_waves.append((time_s, "ectopic"))
    heart.reset_sinus(time_s)


def _premature_ventricular(heart: Heart, timing: float) -> None:
    for _ in range(heart.rng.geometric(0.85)):
        heart.beat(heart.last_s + max(min(heart.pp_s, 1) * (0.45 + 0.45 * timing), 0.3), "ectopic")
    while heart.next_p_s + heart.pr_s < heart.last_s + 0.55:
        heart.sinus_p()


def _sinus_pause(heart: Heart, timing: float) -> None:
    """An exit block, which is as long as a dropped beat, or an arrest."""
    heart.next_p_s += heart.pp_s * (1 if timing < 0.4 else 4 * timing - 1.3)
    escape_s = heart.last_s + heart.rng.uniform(1.2, 4)
    if escape_s < heart.next_p_s - 0.3:
        heart.beat(escape_s)
        heart.reset_sinus(escape_s)


def _drop(heart: Heart, count: int, escape_s: float) -> None:
    """Block P waves. An escape beat may come before the next one is conducted."""
    start_s = heart.last_s
    for _ in range(count):
        heart.sinus_p()
    # A PP interval is a little longer without a beat in it.
    heart.next_p_s += heart.pp_s * heart.rng.uniform(0, 0.06)
    if start_s + escape_s < heart.next_p_s + heart.pr_s and heart.p_waves[-1][0] < start_s + 1:
        heart.beat(start_s + escape_s, "ectopic" if heart.rng.random() < 0.3 else "usual")
        while heart.next_p_s < heart.last_s + 0.3:
            heart.sinus_p()
    else:
        heart.conduct()
    heart.rhythms.append((Rhythm.DROPPED_BEAT, start_s, heart.last_s))


def _wenckebach(heart: Heart, until_s: float) -> None:
    rng = heart.rng
    usual, escape_s = int(log_uniform(rng, 1, 8)), rng.uniform(1.4, 5)
    most_s, ease = (
        min(rng.uniform(0.05, 0.32), 0.72 * heart.pp_s - heart.pr_s),
        rng.uniform(0.3, 0.9),
    )
    while heart.last_s < until_s:
        count = max(usual + int(rng.choice([-1, 0, 0, 0, 1, 2])), 0)
        for number in range(1, count + 1):
            share = (1 - ease**number) / (1 - ease**count)
            heart.conduct(most_s * share * rng.uniform(0.85, 1.1))
        _drop(heart, 1, escape_s)


def _mobitz_ii(heart: Heart, until_s: float) -> None:
    """Now and then, at 2:1, or of high grade."""
    rng = heart.rng
    chance, most = min(rng.uniform(0.15, 1.8), 1), int(rng.choice([1, 1, 1, 1, 2, 2, 5]))
    escape_s = rng.uniform(1.5, 8)
    while heart.last_s < until_s:
        if rng.random() < chance:
            _drop(heart, int(rng.integers(1, most + 1)), escape_s)
        else:
            heart.conduct()


def _complete_block(heart: Heart, until_s: float) -> None:
    rng, start_s = heart.rng, heart.last_s
    rr_s = max(rng.uniform(1.05, 2.4), 1.25 * heart.pp_s)
    origin: Origin = "ectopic" if rng.random() < 0.3 else "usual"
    jitter = log_uniform(rng, 0.003, 0.03)
    while heart.last_s < until_s:
        heart.beat(heart.last_s + rr_s * rng.normal(1, jitter), origin)
        while heart.next_p_s < heart.last_s + 0.3:
            heart.sinus_p()
    heart.rhythms.append((Rhythm.COMPLETE_BLOCK, start_s, heart.last_s))


def _escape_rhythm(heart: Heart, until_s: float) -> None:
    """Junctional or ventricular, with no P waves, retrograde ones, or a slower sinus node."""
    rng = heart.rng
    rr_s, rp_s = log_uniform(rng, 0.5, 2), rng.uniform(-0.1, 0.22)
    origin: Origin = "ectopic" if rng.random() < 0.4 else "usual"
    atria = rng.integers(3 if rr_s < 1.02 * heart.pp_s else 2)
    jitter = log_uniform(rng, 0.003, 0.025)
    while heart.last_s < until_s:
        heart.beat(heart.last_s + rr_s * rng.normal(1, jitter), origin)
        if atria == 1:
            heart.p_waves.append((heart.last_s + rp_s, "ectopic"))
        while atria == 2 and heart.next_p_s < heart.last_s + 0.3:
            heart.sinus_p()
    heart.reset_sinus(heart.last_s - heart.pr_s)


def _supraventricular_tachycardia(heart: Heart, until_s: float) -> None:
    rng = heart.rng
    rr_s, jitter = rng.uniform(0.27, 0.52), log_uniform(rng, 0.004, 0.06)
    p_s = rng.uniform(-0.2, -0.1) if jitter > 0.02 else rng.uniform(-0.2, 0.12)
    while heart.last_s < until_s:
        heart.beat(heart.last_s + rr_s * rng.normal(1, jitter))
        heart.p_waves.append((heart.last_s + p_s, "ectopic"))
    heart.reset_sinus(heart.last_s)


def _fibrillation(heart: Heart, until_s: float) -> None:
    rng, start_s = heart.rng, heart.last_s
    rr_s, spread = log_uniform(rng, 0.35, 1.7), rng.uniform(0.1, 0.3)
    ectopy = rng.choice([0, 0, 0, 0.15])
    while heart.last_s < until_s:
        origin: Origin = "ectopic" if rng.random() < ectopy else "usual"
        heart.beat(heart.last_s + rr_s * rng.lognormal(0, spread), origin)
    heart.rhythms.append((Rhythm.FIBRILLATION, start_s, heart.last_s))
    heart.reset_sinus(heart.last_s)


def _flutter(heart: Heart, until_s: float) -> None:
    """The sooner a wave follows the last beat, the longer the AV node holds it up."""
    rng, start_s = heart.rng, heart.last_s
    heart.flutter_cycle_s = cycle_s = rng.triangular(0.15, 0.21, 0.3)
    ratios = _FLUTTER_RATIOS[rng.integers(len(_FLUTTER_RATIOS))]
    fixed = len(ratios) == 1
    wave_s, slowing_s = start_s, 0 if fixed else rng.uniform(0.03, 0.2)
    jitter_s = log_uniform(rng, 0.002, 0.006 if fixed else 0.04)
    while heart.last_s < until_s:
        ratio = ratios[rng.integers(len(ratios))] + (cycle_s < 0.17)
        wave_s += ratio * cycle_s
        heart.beat(wave_s + slowing_s * 2 / ratio + rng.normal(0, jitter_s))
    heart.rhythms.append((Rhythm.FLUTTER, start_s, heart.last_s))
    heart.reset_sinus(heart.last_s)


_FLUTTER_RATIOS = (
    *((2,), (2,), (2,), (3,), (4,), (4,)),
    *((2, 2, 2, 3), (2, 4), (2, 3, 4), (2, 3, 4), (3, 4, 4, 5), (4, 4, 5, 6, 8)),
)
_SHARES: dict[Callable[[Heart, float], None], float] = {
    _sinus: 0.09,
    _interrupted(_premature_atrial): 0.07,
    _interrupted(_blocked_premature_atrial): 0.06,
    _interrupted(_premature_ventricular): 0.04,
    _interrupted(_sinus_pause): 0.05,
    _escape_rhythm: 0.06,
    _supraventricular_tachycardia: 0.08,
    _fibrillation: 0.11,
    _flutter: 0.15,
    _wenckebach: 0.11,
    _mobitz_ii: 0.1,
    _complete_block: 0.08,
}
