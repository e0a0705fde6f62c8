"""Analysed signal, kept for people to look at.

A piece is written when it is complete. For a ward that someone is looking at, the open piece is
written again every second.
"""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy.dialects.sqlite import insert
from sqlmodel import Session, col, select

from ..messages import Samples
from .tables import CoverageRow, TraceRow, ViewedWardRow

DAY_S = 86400
_MISSING = -32768

_new = insert(TraceRow)
_WRITE = _new.on_conflict_do_update(
    index_elements=["id"],
    set_={name: column for name, column in _new.excluded.items() if name != "kept"},
)
_more = insert(CoverageRow)
_COVER = _more.on_conflict_do_update(
    index_elements=["ward_key", "day"],
    set_={"signal_s": CoverageRow.signal_s + _more.excluded.signal_s},
)


def pack_samples(leads_mv: Samples) -> bytes:
    """Lead after lead, as 16-bit microvolts."""
    microvolts = np.rint(leads_mv * 1000).clip(_MISSING + 1, -_MISSING - 1)
    microvolts[np.isnan(microvolts)] = _MISSING
    return microvolts.astype("<i2").tobytes()


def unpack_samples(row: TraceRow) -> dict[str, Samples]:
    """In mV by lead, with NaN where missing."""
    leads = row.document["leads"]
    microvolts = np.frombuffer(row.samples, "<i2").reshape(len(leads), -1 if leads else 0)
    millivolts = np.where(microvolts == _MISSING, np.nan, microvolts / 1000).astype(np.float32)
    return dict(zip(leads, millivolts, strict=True))


def write(session: Session, rows: Sequence[Mapping[str, Any]]) -> None:
    if not rows:
        return
    session.connection().execute(_WRITE, rows)
    covered_s: Counter[tuple[str, int]] = Counter()
    for row in rows:
        if row["complete"]:
            day = int(row["written_s"] // DAY_S)
            covered_s[row["ward_key"], day] += row["end_s"] - row["start_s"]
    # In one order, so that two writers cannot wait for each other.
    totals = [{"ward_key": w, "day": d, "signal_s": s} for (w, d), s in sorted(covered_s.items())]
    if totals:
        session.connection().execute(_COVER, totals)


def viewed_wards(session: Session) -> set[str]:
    return set(
        session.exec(select(ViewedWardRow.key).where(col(ViewedWardRow.until_s) > time.time()))
    )
