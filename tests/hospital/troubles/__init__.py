"""Everything that can go wrong. Each trouble is a function that writes itself into the truth."""

from . import delivery, detectors, patients, rhythms, signal  # noqa: F401
from .catalogue import CATALOGUE as CATALOGUE
