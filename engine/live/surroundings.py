"""What all beds of a worker share. It is not part of a bed's checkpoint."""

from dataclasses import dataclass, field
from typing import Any

from ..census import Census
from ..config import AnalysisSettings
from ..guard import Guard
from .controls import Controls


@dataclass
class Surroundings:
    settings: AnalysisSettings
    census: Census
    controls: Controls
    guard: Guard
    traces: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Rows for the next commit, by id."""
    viewed_wards: set[str] = field(default_factory=set)
