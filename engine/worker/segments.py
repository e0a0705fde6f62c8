"""A stream's signal and beats as the detectors saw them, in segments for people to look at."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..core.keys import fold
from ..core.products import QUALITY, Beat
from ..patients.attribution import Claim
from ..sdk.step import ECG_RATE_HZ, HISTORY_S, Step
from ..store.traces import pack_samples, pack_wave
from .pending import FindingFactory

SEGMENT_S = 10


class SegmentRecorder:
    """Gathers the open segment. Its samples are still in the stream's history."""

    def __init__(self, first_step_s: int) -> None:
        self.start_s = first_step_s
        self.is_complete = False
        self._beats: list[tuple[float, str]] = []
        self._quality = ""
        self._pulse_from_s = self._pulse_until_s = first_step_s
        """Pulse that came too late for one segment goes into the next."""

    def add(self, step: Step, beats: tuple[Beat, ...]) -> None:
        if self.is_complete:
            self.start_s, self._beats, self._quality = round(step.start_s), [], ""
            self._pulse_from_s = self._pulse_until_s
        for beat in beats:
            self._beats.append((beat.time_s, beat.label))
        state = step.get(QUALITY)
        if state is None:
            self._quality += "?"
        else:
            self._quality += "g" if any(state.usable) else "n" if any(state.connected) else "o"
        self.is_complete = step.final or round(step.start_s + 1) % SEGMENT_S == 0
        if self.is_complete:
            arrived_s = (wave.until_s for wave in step.pulse_waves())
            self._pulse_until_s = int(min(arrived_s, default=step.end_s))

    def row(self, step: Step, of: FindingFactory, claim: Claim) -> dict[str, Any]:
        """For the trace table, up to the step that was added last."""
        start_s, place, stated = self.start_s, claim.location, claim.stated
        ecg = step.ecg(step.start_s + 1 - start_s)
        return {
            "id": of.origin.segment_id(start_s),
            "bed_key": of.origin.bed_key,
            "ward_key": fold(place.ward),
            "start_s": of.stream.anchor_epoch_s + start_s,
            "end_s": of.stream.anchor_epoch_s + step.end_s,
            "written_s": time.time(),
            "complete": self.is_complete,
            "kept": False,
            "document": {
                "source": of.origin.source,
                "location": [place.ward, place.room, place.bed, place.facility],
                "stated": stated and [stated.id, stated.authority],
                "clock_offset_s": claim.clock_offset_s,
                "contested": claim.contested,
                "late": of.late,
                "final": step.final,
                "leads": step.leads,
                "quality": self._quality,
                "beats": [[round(at_s - start_s, 3), label] for at_s, label in self._beats],
                **({"pulse_waves": waves} if (waves := list(self._waves(step))) else {}),
            },
            "samples": pack_samples(ecg[:, : round((step.end_s - start_s) * ECG_RATE_HZ)]),
        }

    def _waves(self, step: Step) -> Iterator[dict[str, Any]]:
        seconds = min(step.start_s + 1 - self._pulse_from_s, HISTORY_S)
        after_s = step.start_s + 1 - seconds - self.start_s
        for wave in step.pulse_waves(seconds):
            if not np.isnan(wave.samples).all():
                about = {"kind": wave.kind, "name": wave.name, "after_s": after_s}
                yield about | pack_wave(wave.samples)
