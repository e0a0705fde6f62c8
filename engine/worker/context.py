"""What all beds of a worker share. It is not part of a bed's checkpoint."""

from dataclasses import dataclass, field
from typing import Any

from ..core.config import AnalysisSettings
from ..patients.census import Census
from ..pipeline.guard import Guard
from .ward_config import WardConfigCache


@dataclass
class WorkerContext:
    settings: AnalysisSettings
    census: Census
    wards: WardConfigCache
    guard: Guard
    segments: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Rows of the trace table for the next commit, by id."""
    viewed_wards: set[str] = field(default_factory=set)
