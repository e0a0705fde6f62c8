"""The limits that a ward may change."""

from pydantic import Field

from wardbeat.engine import DetectorSettings

LONGEST_UNREADABLE_S = 30.0
"""An episode outlasts noise or a lead off, until the technical alert takes over."""


class BradycardiaSettings(DetectorSettings):
    asystole_s: float = Field(4.0, ge=2, le=20)
    """No beat for this long, on a lead that can be read, is asystole."""
    pause_s: float = Field(2.5, ge=1, le=20)
    """No beat for this long is a pause."""
    extreme_bradycardia_per_min: float = Field(40.0, gt=0)
    """A rate under this is extreme bradycardia."""
    extreme_bradycardia_beats: int = Field(5, ge=3, le=30)
    """The number of beats in a row over which that rate is taken."""
    bradycardia_per_min: float = Field(50.0, gt=0)
    """A mean rate under this is bradycardia."""
    bradycardia_s: float = Field(30.0, ge=10, le=300)
    """The time over which that mean is taken."""
    recovery_s: float = Field(15.0, ge=5, le=LONGEST_UNREADABLE_S)
    """How long the heart must do better before an episode ends."""
