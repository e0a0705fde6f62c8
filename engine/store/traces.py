"""Analysed signal, kept for people to look at.

A segment is written when it is complete. For a ward that someone is looking at, the open segment is
written again every second.
"""

import time
from base64 import b64decode, b64encode
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import bindparam
from sqlmodel import Session, col, select

from ..core.messages import Samples
from .dialects import upsert
from .tables import AnalysedSignalRow, TraceRow, ViewedWardRow

DAY_S = 86400
_MISSING = -32768
_VIEWED = select(ViewedWardRow.key).where(col(ViewedWardRow.until_s) > bindparam("now_s"))


def pack_samples(leads_mv: Samples) -> bytes:
    """Lead after lead, as 16-bit microvolts."""
    microvolts = np.rint(leads_mv * 1000).clip(_MISSING + 1, -_MISSING - 1)
    microvolts[np.isnan(microvolts)] = _MISSING
    return microvolts.astype("<i2").tobytes()


def pack_wave(samples: Samples) -> dict[str, Any]:
    """For a document. Pleth has no fixed scale, so the 16 bits span the samples' own range."""
    low, high = float(np.nanmin(samples)), float(np.nanmax(samples))
    step = (high - low) / -(_MISSING + 1) or 1.0
    counts = np.nan_to_num(np.rint((samples.astype(float) - low) / step), nan=_MISSING)
    return {"low": low, "step": step, "counts": b64encode(counts.astype("<i2").tobytes()).decode()}


def unpack_wave(packed: Mapping[str, Any]) -> Samples:
    counts = np.frombuffer(b64decode(packed["counts"]), "<i2")
    samples = np.where(counts == _MISSING, np.nan, packed["low"] + packed["step"] * counts)
    return samples.astype(np.float32)


def write(session: Session, rows: Sequence[Mapping[str, Any]]) -> None:
    upsert(session, TraceRow, rows, keep=("kept",))
    covered_s: Counter[tuple[str, int]] = Counter()
    for row in rows:
        if row["complete"]:
            day = int(row["written_s"] // DAY_S)
            covered_s[row["ward_key"], day] += row["end_s"] - row["start_s"]
    # In one order, so that two writers cannot wait for each other.
    totals = [{"ward_key": w, "day": d, "signal_s": s} for (w, d), s in sorted(covered_s.items())]
    upsert(session, AnalysedSignalRow, totals, add=("signal_s",))


def viewed_wards(session: Session) -> set[str]:
    return set(session.connection().scalars(_VIEWED, {"now_s": time.time()}))
