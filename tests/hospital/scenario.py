"""A scenario is plain data. This makes one from a seed, and works out its truth."""

import json
from random import Random
from typing import NamedTuple

from .adt import announce
from .troubles import CATALOGUE
from .truth import ADMITTED_S, Truth

GROUPS = ("signal", "patients", "detectors", "delivery")
_REAL_DETECTORS_SHARE = 0.2


class Trouble(NamedTuple):
    at_s: int
    bed: int
    name: str
    options: dict

    def __str__(self):
        options = "".join(f", {name}={value!r}" for name, value in self.options.items())
        return f"{self.at_s:3} s, bed {401 + self.bed}: {self.name}{options}"


class Scenario(NamedTuple):
    seed: int
    beds: int
    real_detectors: bool
    """Some troubles bring them in, whatever this says."""
    troubles: tuple[Trouble, ...]

    def __str__(self):
        detectors = "real" if self.truth().needs_real_detectors else "stand-in"
        head = f"seed {self.seed}, {self.beds} beds, {detectors} detectors"
        return "\n".join([head, *(f"  {each}" for each in self.troubles)])

    def to_json(self):
        return json.dumps(self)

    @classmethod
    def from_json(cls, text):
        *head, troubles = json.loads(text)
        return cls(*head, tuple(Trouble(*each) for each in troubles))

    def truth(self, **setting):
        truth = Truth(self.seed, self.beds, **setting)
        truth.needs_real_detectors = self.real_detectors
        for at_s, number, name, options in self.troubles:
            entry = CATALOGUE[name]
            entry.apply(truth, truth.beds[number], *[at_s] * (not entry.from_start), **options)
        later, truth.adt = truth.adt, []
        for bed in truth.beds:
            announce(truth, "A01", bed.stays[0].what, bed.place, ADMITTED_S, facility=bed.facility)
        truth.adt += later
        return truth


def generate(seed, only=None):
    """`only` is "calm", a group or one trouble. Without it, troubles of all groups are mixed."""
    random = Random(f"{seed} {only}")
    beds, onset_s = random.choice((2, 2, 2, 3)), random.randrange(14, 27)

    def make(name, bed, at_s):
        entry = CATALOGUE[name]
        options = {key: random.choice(values) for key, values in entry.options.items()}
        return Trouble(0 if entry.from_start else at_s, bed, name, options)

    rhythm = random.choices(("vf", "vt_then_vf", "vt", "asystole"), (16, 1, 1, 2))[0]
    troubles = [make(rhythm, 0, onset_s)]
    if random.random() < 0.1:
        troubles.append(make(random.choice(("vf", "asystole")), 1, random.randrange(14, 27)))
    for name in ("names_patient", "names_facility"):
        if random.random() < 0.3:
            troubles += [make(name, bed, 0) for bed in range(beds)]
    names = [
        name
        for name, entry in CATALOGUE.items()
        if entry.group in GROUPS and only in (None, entry.group, name)
    ]
    count = random.choice((1, 2, 2, 3, 3, 4)) if len(names) > 1 else len(names)
    for name in random.sample(names, count):
        # Most strike the bed with the arrhythmia, shortly before it or during it.
        bed = 0 if random.random() < 0.8 else random.randrange(beds)
        troubles.append(make(name, bed, max(onset_s + random.randrange(-16, 13), 6)))
    troubles.sort(key=lambda trouble: trouble.at_s)
    return Scenario(seed, beds, random.random() < _REAL_DETECTORS_SHARE, tuple(troubles))
