"""Retained signal: whose each segment is, and segments joined into one trace."""

import math
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from ..core.findings import Strip
from ..core.keys import is_wearable
from ..core.messages import Location, Patient, PulseKind, Samples
from ..patients.attribution import Claim
from ..sdk.step import ECG_RATE_HZ, PULSE_RATE_HZ
from ..store.census import CensusCache
from ..store.tables import TraceRow
from ..store.traces import unpack_wave

MISSING_UV = -32768
FOLLOWS_ON_S = 0.11


@dataclass(frozen=True, eq=False)
class Segment:
    bed_key: str
    location: Location
    stated: Patient | None
    source: str
    start_s: float
    end_s: float
    leads_uv: dict[str, NDArray[np.int16]]
    id: str = ""
    written_s: float = 0.0
    late: bool = False
    final: bool = False
    quality: str = ""
    beats: Sequence[tuple[float, str]] = ()
    clock_offset_s: float = 0.0
    contested: bool = False
    pulse_waves: Sequence[Mapping[str, Any]] = ()

    @classmethod
    def read(cls, row: TraceRow) -> Self:
        document = row.document
        leads, stated = document["leads"], document.get("stated")
        samples = np.frombuffer(row.samples, "<i2").reshape(len(leads), -1 if leads else 0)
        return cls(
            bed_key=row.bed_key,
            location=Location(*document["location"]),
            stated=Patient(*stated) if stated else None,
            start_s=row.start_s,
            end_s=row.end_s,
            leads_uv=dict(zip(leads, samples, strict=True)),
            id=row.id,
            written_s=row.written_s,
            **{key: document[key] for key in ("source", "late", "final", "quality", "beats")},
            clock_offset_s=document.get("clock_offset_s", 0.0),
            contested=document.get("contested", False),
            pulse_waves=document.get("pulse_waves", ()),
        )

    def patient(self, census: CensusCache) -> Patient | None:
        """Settled as it is read, since a late ADT event can change whose it was."""
        location = Location() if is_wearable(self.bed_key) else self.location
        claim = Claim(location, self.stated, self.clock_offset_s, self.contested)
        return census.patient_of(claim, self.start_s + 0.01, self.end_s)


class PulseTrace(BaseModel, use_attribute_docstrings=True):
    kind: PulseKind
    name: str
    rate_hz: float
    samples: str
    """Little-endian 32-bit floats in base64, NaN where missing. Pressure is in mmHg."""


class Trace(BaseModel, use_attribute_docstrings=True):
    start_s: float
    """On the signal's own clock, in seconds since 1970."""
    rate_hz: float
    leads: dict[str, str]
    """Microvolts as little-endian 16-bit integers, in base64. A missing sample is -32768."""
    beats: list[tuple[float, str]]
    """Time and AAMI class, as the model labelled them some seconds after their signal."""
    quality: list[tuple[float, str]]
    """Runs of seconds from a time, a letter each: good, noisy, off, or ? for unjudged."""
    pulse_waves: list[PulseTrace] = []
    """Pleth and arterial pressure, from the same start. A tile's trace has none."""


class JoinedSignal:
    """Segments laid side by side, with missing samples where there is none."""

    def __init__(self, segments: Sequence[Segment], start_s: float, end_s: float) -> None:
        self._start_s, length = start_s, round((end_s - start_s) * ECG_RATE_HZ)
        self.leads_uv: dict[str, NDArray[np.int16]] = {}
        self.beats: list[tuple[float, str]] = []
        self._quality: list[tuple[float, str]] = []
        self._seconds = end_s - start_s
        self._pulse_waves: list[tuple[float, Mapping[str, Any]]] = []
        next_s, next_at = -np.inf, 0
        for segment in segments:
            # The stream's clock follows the monitor's drift, which is no gap.
            follows_on = abs(segment.start_s - next_s) < FOLLOWS_ON_S
            at = next_at if follows_on else round((segment.start_s - start_s) * ECG_RATE_HZ)
            next_s = segment.end_s
            next_at = at + round((segment.end_s - segment.start_s) * ECG_RATE_HZ)
            for lead, samples in segment.leads_uv.items():
                if len(part := samples[max(-at, 0) : max(length - at, 0)]):
                    if lead not in self.leads_uv:
                        self.leads_uv[lead] = np.full(length, MISSING_UV, "<i2")
                    self.leads_uv[lead][max(at, 0) :][: len(part)] = part
            zero_s = start_s + at / ECG_RATE_HZ
            self.beats += [(round(zero_s + after_s, 3), label) for after_s, label in segment.beats]
            self._quality.append((zero_s, segment.quality))
            self._pulse_waves += [(zero_s + each["after_s"], each) for each in segment.pulse_waves]
        self.beats = sorted(beat for beat in self.beats if start_s <= beat[0] <= end_s)

    def trace(self, only: str | None = None) -> Trace:
        return Trace(
            start_s=self._start_s,
            rate_hz=ECG_RATE_HZ,
            leads={
                lead: b64encode(samples.tobytes()).decode()
                for lead, samples in self.leads_uv.items()
                if only in (None, lead)
            },
            beats=self.beats,
            quality=self._quality,
            pulse_waves=[] if only else self._pulse_traces(),
        )

    def _pulse_traces(self) -> list[PulseTrace]:
        length = round(self._seconds * PULSE_RATE_HZ)
        joined: dict[tuple[PulseKind, str], Samples] = {}
        for from_s, wave in self._pulse_waves:
            # Downwards, so that segments that follow on still do at half the ECG's rate.
            at = math.floor((from_s - self._start_s) * PULSE_RATE_HZ + 0.25)
            if len(part := unpack_wave(wave)[max(-at, 0) : max(length - at, 0)]):
                key = wave["kind"], wave["name"]
                samples = joined.setdefault(key, np.full(length, np.nan, "<f4"))
                np.copyto(samples[max(at, 0) :][: len(part)], part, where=~np.isnan(part))
        return [
            PulseTrace(
                kind=kind, name=name, rate_hz=PULSE_RATE_HZ, samples=b64encode(s.tobytes()).decode()
            )
            for (kind, name), s in sorted(joined.items())
        ]

    def strip(self) -> Strip | None:
        """From the first sample that is there to the last."""
        there = np.flatnonzero(np.any([uv != MISSING_UV for uv in self.leads_uv.values()], axis=0))
        if not len(there):
            return None
        first, last = int(there[0]), int(there[-1])
        leads_uv = {
            lead: [None if each == MISSING_UV else each for each in uv[first : last + 1].tolist()]
            for lead, uv in self.leads_uv.items()
        }
        start = datetime.fromtimestamp(self._start_s + first / ECG_RATE_HZ, UTC)
        return Strip(start=start, rate_hz=ECG_RATE_HZ, leads_uv=leads_uv)


def strip_leads(strip: Strip) -> dict[str, NDArray[np.int16]]:
    return {
        lead: np.nan_to_num(
            np.array(samples, float).clip(MISSING_UV + 1, -MISSING_UV - 1), nan=MISSING_UV
        ).astype("<i2")
        for lead, samples in strip.leads_uv.items()
    }
