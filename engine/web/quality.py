"""How often a ward's plugins alert, and how often clinicians bear them out."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from pydantic import BaseModel
from sqlmodel import Session, col, func, select

from ..admin.wards import covered_s, shadow_began
from ..core.keys import fold
from ..sdk.detector import Detector
from ..store.tables import FindingRow
from ..store.traces import DAY_S


class Tally(BaseModel, use_attribute_docstrings=True):
    alerts: int
    per_bed_day: float | None
    confirmed: int
    rejected: int
    share_confirmed: float | None
    """Of those that were confirmed or rejected, from 0 to 1."""


class Figures(BaseModel, use_attribute_docstrings=True):
    bed_days: float
    """Of signal analysed."""
    plugins: dict[str, Tally]


class WardQuality(BaseModel, use_attribute_docstrings=True):
    live: Figures
    shadow: Figures | None
    """Since the ward's shadow was last changed, if that is later. Null if it has none."""


def ward_quality(
    session: Session, detectors: Mapping[str, type[Detector]], ward: str, first_day: int
) -> WardQuality:
    plugin_of = {kind.name: name for name, each in detectors.items() for kind in each.kinds}

    def figures(shadow: bool, since_s: float, signal_s: float) -> Figures:
        groups = (col(FindingRow.kind), col(FindingRow.verdict))
        query = select(*groups, func.count()).where(
            col(FindingRow.alert_raised_s).is_not(None),
            FindingRow.ward_key == fold(ward),
            FindingRow.shadow == shadow,
            FindingRow.written_s >= since_s,
        )
        verdicts: dict[str, Counter[str | None]] = defaultdict(Counter)
        for kind, verdict, count in session.exec(query.group_by(*groups)):
            verdicts[plugin_of.get(kind, "engine")][verdict] += count
        bed_days = signal_s / DAY_S
        plugins = {name: _tally(each, bed_days) for name, each in verdicts.items()}
        return Figures(bed_days=bed_days, plugins=plugins)

    since_s, signal_s = first_day * DAY_S, covered_s(session, ward, first_day)
    shadow = None
    if began := shadow_began(session, ward):
        on_trial_s = min(signal_s, covered_s(session, ward) - began.covered_s)
        shadow = figures(True, max(since_s, began.time_s), on_trial_s)
    return WardQuality(live=figures(False, since_s, signal_s), shadow=shadow)


def _tally(verdicts: Counter[str | None], bed_days: float) -> Tally:
    confirmed, rejected = verdicts["confirmed"], verdicts["rejected"]
    return Tally(
        alerts=verdicts.total(),
        per_bed_day=verdicts.total() / bed_days if bed_days else None,
        confirmed=confirmed,
        rejected=rejected,
        share_confirmed=confirmed / (confirmed + rejected) if confirmed + rejected else None,
    )
