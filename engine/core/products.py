"""What detectors hand to one another within a step."""

from dataclasses import dataclass, field
from typing import Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

from .pulses import Pulses

T = TypeVar("T")

BeatLabel: TypeAlias = Literal["N", "S", "V", "F", "Q"]
"""The AAMI classes: normal, supraventricular, ventricular, fusion, and paced or not classed."""


@dataclass(frozen=True)
class Product(Generic[T]):
    """The key under which one detector provides a value and others read it."""

    name: str
    value_type: type[T]


@dataclass(frozen=True, slots=True)
class Quality:
    """The state of each lead at the end of the step, in the order of `Step.leads`."""

    connected: tuple[bool, ...]
    """The lead is on the patient. A connected lead may be noisy, or show asystole."""
    usable: tuple[bool, ...]
    """The lead is connected and clean enough to analyse."""

    @property
    def best(self) -> tuple[bool, ...]:
        """The usable leads or, if there are none, the connected ones."""
        return self.usable if any(self.usable) else self.connected


@dataclass(frozen=True, slots=True)
class VentricularRhythm:
    """What the waveform alone says at the end of the step."""

    fibrillation: bool = False
    tachycardia: bool = False

    @property
    def either(self) -> bool:
        """Fibrillation or tachycardia."""
        return self.fibrillation or self.tachycardia


@dataclass(frozen=True, slots=True)
class QrsScores:
    """What a beat finder made of one complex. Each score runs from 0 to 1."""

    confidence: float
    """That it is a QRS complex."""
    ventricular: float
    """That it is ventricular, by its shape alone."""
    noise: float
    """In the cleanest lead. At one half it is a tenth of the height of the QRS."""

    def __post_init__(self) -> None:
        if not (0 <= self.confidence <= 1 and 0 <= self.ventricular <= 1 and 0 <= self.noise <= 1):
            raise ValueError(f"each score must be from 0 to 1, in {self}")


class ClassProbabilities(NamedTuple):
    """What a classifier made of one beat. They sum to one."""

    normal: float
    supraventricular: float
    ventricular: float
    fusion: float
    paced: float
    artifact: float


@dataclass(frozen=True, slots=True)
class Beat:
    """A QRS complex, with its AAMI class. Q stands for paced or not classed.

    Only the time is required. The built-in detectors work out whatever else a provider leaves out.
    """

    time_s: float
    label: BeatLabel = "Q"
    rr_s: float | None = None
    """Time since the previous beat; None where a beat between the two may have gone unseen."""
    reliable: bool = True
    """False in noise: the beat is counted, but no rhythm should be built on it."""
    features: tuple[float, ...] = field(default=(), compare=False, repr=False)
    """For one package's own use. No built-in detector writes or reads it."""
    scores: QrsScores | None = field(default=None, compare=False, repr=False)
    """In `BEATS`, it saves `pvc` from running the QRS network itself."""
    probabilities: ClassProbabilities | None = field(default=None, compare=False, repr=False)
    """In `BEAT_CLASSES`, it lets `sveb` judge by shape as well as by timing."""


@dataclass(frozen=True, slots=True)
class Beats:
    """The beats that became known in this step, in order. Each is handed over once."""

    new: tuple[Beat, ...]
    until_s: float
    """Every beat before this time has now been handed over. It trails the end of the step."""


@dataclass(frozen=True, slots=True)
class AtrialRhythm:
    """Whether the patient is in atrial fibrillation or flutter, as of the latest classed beat."""

    fibrillation_since_s: float | None = None
    """The start of the open episode."""
    probability: float = 0.0
    """Of fibrillation right now. It rises before an episode is confirmed."""
    flutter_since_s: float | None = None
    """The start of the open episode of flutter. Never set beside `fibrillation_since_s`."""
    flutter_probability: float = 0.0
    """Of flutter right now. With `probability` it sums to one at most."""


QUALITY = Product("quality", Quality)
"""Which leads are connected and usable."""
VENTRICULAR_RHYTHM = Product("ventricular_rhythm", VentricularRhythm)
"""Whether the waveform shows VF or VT."""
BEATS = Product("beats", Beats)
"""Beats as soon as they are found, not yet classed."""
BEAT_CLASSES = Product("beat_classes", Beats)
"""The beats of `BEATS`, classed by their shape as N, V, F or Q."""
ATRIAL_RHYTHM = Product("atrial_rhythm", AtrialRhythm)
"""Whether AF or flutter is present."""
FINAL_BEATS = Product("final_beats", Beats)
"""The beats of `BEAT_CLASSES`, with S told apart from N."""
PULSES = Product("pulses", Pulses)
"""The recent pulses in pleth and arterial pressure, with their quality."""

ENGINE_PRODUCTS: dict[str, Product[Any]] = {
    each.name: each
    for each in (
        QUALITY,
        VENTRICULAR_RHYTHM,
        BEATS,
        BEAT_CLASSES,
        ATRIAL_RHYTHM,
        FINAL_BEATS,
        PULSES,
    )
}
