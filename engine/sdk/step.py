"""One second of one patient's signal, and the means to report on it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

from ..core.kinds import EpisodeKind, MeasurementKind
from ..core.messages import PulseKind, Samples
from ..core.products import Product
from ..core.results import Details

T = TypeVar("T")

ECG_RATE_HZ = 250
"""The rate at which detectors get the ECG, whatever the source's."""
PULSE_RATE_HZ = 125
"""The rate at which detectors get pleth and arterial pressure, whatever the source's."""
HISTORY_S = 32
_LONGEST_TEXT = 100_000


@dataclass(frozen=True, slots=True, eq=False)
class Motion:
    """Acceleration in g at the sensor's own rate: a row for each axis sent, NaN where missing."""

    samples: Samples
    rate_hz: float


@dataclass(frozen=True, slots=True, eq=False)
class PulseWave:
    """One channel of pleth, in the sender's unit, or of arterial pressure in mmHg."""

    kind: PulseKind
    name: str
    samples: Samples
    """At `PULSE_RATE_HZ`, with NaN where missing. Read-only."""
    until_s: float
    """It has arrived up to here. No step waits for it, so a later one may have the rest."""


class Began(NamedTuple):
    kind: EpisodeKind
    start_s: float
    alert: bool
    details: Details


class Ended(NamedTuple):
    kind: EpisodeKind
    end_s: float


class Measured(NamedTuple):
    kind: MeasurementKind
    value: float
    details: Details


class Doubted(NamedTuple):
    kind_name: str
    reason: str


Report: TypeAlias = Began | Ended | Measured | Doubted


@dataclass(slots=True, eq=False)
class Step:
    """One second of one patient's signal, and the means to report on it.

    The host makes it. Times are seconds from the first sample of the stream.
    """

    start_s: float
    end_s: float
    """One second after the start, except in the final step."""
    leads: tuple[str, ...]
    """Names of the rows of `ecg`. They can change between steps, and there may be none."""
    motion: Motion | None
    """Acceleration that has arrived since the last step, or None."""
    final: bool
    """The stream ends at `end_s`: settle whatever waits for look-ahead."""
    measurements_due: bool
    """Time to report measurements, over the signal since they were last due."""
    _history: Samples
    _products: dict[str, Any] = field(default_factory=dict)
    _provided: dict[str, Any] = field(default_factory=dict)
    _reports: list[Report] = field(default_factory=list)
    cache: dict[object, Any] = field(default_factory=dict)
    """For what is worked out from this step's signal alone. One package's detectors share it."""
    scratch: Any = None
    """This instance's own: what `prepare` leaves for `process`, and that for `conclude`."""
    _caches: dict[str, dict[object, Any]] = field(default_factory=dict)
    _pulse_waves: tuple[PulseWave, ...] = ()
    _shadow: bool = False

    def ecg(self, seconds: float = 1.0) -> Samples:
        """The last `seconds` (32 at most) of every lead, in mV at `ECG_RATE_HZ`. Read-only.

        The last sample is the one before `start_s + 1`. Samples that are missing, before the
        stream's start or after its end are NaN. Nothing is filtered.
        """
        if not 0 < seconds <= HISTORY_S:
            raise ValueError(f"ask for up to {HISTORY_S} s of ECG, not {seconds}")
        return self._history[:, self._history.shape[1] - round(seconds * ECG_RATE_HZ) :]

    def pulse_waves(self, seconds: float = 1.0) -> tuple[PulseWave, ...]:
        """The last `seconds` (32 at most) of every pleth and arterial pressure, ending as `ecg`.

        There are none where it is in doubt that they are this patient's, or of this time.
        """
        if not 0 < seconds <= HISTORY_S:
            raise ValueError(f"ask for up to {HISTORY_S} s of pulse waves, not {seconds}")
        if not self._pulse_waves:
            return ()
        first = HISTORY_S * PULSE_RATE_HZ - round(seconds * PULSE_RATE_HZ)
        return tuple(replace(each, samples=each.samples[first:]) for each in self._pulse_waves)

    def __getitem__(self, product: Product[T]) -> T:
        """Read a product that is in the detector's `needs`."""
        return cast(T, self._products[product.name])

    def __setitem__(self, product: Product[T], value: T) -> None:
        """Provide a product that is in the detector's `provides`."""
        self._provided[product.name] = value

    def get(self, product: Product[T]) -> T | None:
        """Read a product that is in the detector's `uses`, or None if it was not provided."""
        return self._products.get(product.name)

    def begin(
        self,
        kind: EpisodeKind,
        start_s: float,
        *,
        alert: bool = True,
        **details: str | float | bool,
    ) -> None:
        """Open an episode. While one of its kind is open, this only updates it.

        Pass `alert=False` to chart it without an alert, and True once it deserves one.
        Details say why it fired. They go out with the episode's next start, alert or end.
        """
        self._reports.append(Began(kind, self._seen(start_s), bool(alert), _plain(details)))

    def end(self, kind: EpisodeKind, end_s: float) -> None:
        """Close the open episode of this kind, if there is one."""
        self._reports.append(Ended(kind, self._seen(end_s)))

    def measure(self, kind: MeasurementKind, value: float, **details: str | float | bool) -> None:
        """Chart a value at the end of this step. Details say how it came about."""
        self._reports.append(Measured(kind, float(f"{_finite(value):.9g}"), _plain(details)))

    def doubt(self, kind_name: str, reason: str) -> None:
        """Hold back the start of another detector's alert, for as long as every step repeats this.

        It has no effect on high-priority or technical alerts, nor on one that has been raised.
        """
        self._reports.append(Doubted(plain_text(str(kind_name)), plain_text(str(reason))))

    def for_shadow(self) -> "Step":
        """For the host: the same signal, sharing nothing that a plugin on trial could spoil."""
        step = view_of(self, package="")
        step._products, step.cache, step._caches = {}, {}, {}
        step._history, step._shadow = self._history.copy(), True
        step._pulse_waves = tuple(replace(w, samples=w.samples.copy()) for w in self._pulse_waves)
        for samples in (step._history, *(wave.samples for wave in step._pulse_waves)):
            samples.flags.writeable = False
        return step

    def _seen(self, time_s: float) -> float:
        return min(max(_finite(time_s), 0.0), self.end_s)


def view_of(step: Step, package: str) -> Step:
    """The step as one detector gets it, so that nothing that it does there reaches another."""
    motion = step.motion and Motion(step.motion.samples.copy(), step.motion.rate_hz)
    if package not in step._caches:
        step._caches[package] = {}
    # By position, as this runs for every detector in every step.
    return Step(
        step.start_s,
        step.end_s,
        step.leads,
        motion,
        step.final,
        step.measurements_due,
        step._history,
        step._products,
        {},
        [],
        step._caches[package],
        None,
        step._caches,
        step._pulse_waves,
    )


def output_of(view: Step) -> tuple[dict[str, Any], list[Report]]:
    """The products and reports that a detector has left in its view. The host empties the list."""
    return view._provided, view._reports


def publish(step: Step, name: str, value: object) -> None:
    step._products[name] = value


def has_products(step: Step, products: Iterable[Product[Any]]) -> bool:
    for product in products:  # noqa: SIM110 - all() takes three times as long
        if product.name not in step._products:
            return False
    return True


def is_shadow(step: Step) -> bool:
    return step._shadow


def plain_text(text: str) -> str:
    """As a `str` that every store can hold: with no lone surrogate or NUL, and of bounded size."""
    return str.encode(text, errors="replace").decode().replace("\0", "?")[:_LONGEST_TEXT]


def _finite(number: float) -> float:
    if not math.isfinite(number):
        raise ValueError(f"a finding cannot hold {number}")
    return float(number)


def _plain(details: Details) -> Details:
    return {plain_text(name): _plain_value(value) for name, value in details.items()}


def _plain_value(value: str | float | bool) -> str | float | bool:
    if isinstance(value, str):
        return plain_text(value)
    number = _finite(value)
    if isinstance(value, int):
        return value if isinstance(value, bool) else int(value)
    return round(number, 3)
