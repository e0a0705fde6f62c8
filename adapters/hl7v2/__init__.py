"""HL7 v2 over MLLP: waveforms and ADT in, IHE alarms out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wardbeat.engine import hookimpl

if TYPE_CHECKING:
    from wardbeat.engine import Source


@hookimpl
def wardbeat_sources() -> list[type[Source]]:
    from .source import MllpSource

    return [MllpSource]
