"""The results of `analyze`, for scripts and for people."""

from collections import Counter, defaultdict
from statistics import fmean
from typing import Any

from wardbeat.adapters.common.notices import ADVISORY, plugin_failures
from wardbeat.adapters.common.text import aligned, elapsed, unit_name
from wardbeat.engine import Episode, MeasurementKind, Results

from ..recording import Recording

_MOST_ALERTS_SHOWN = 30
_PRIORITIES = ("high", "medium", "low")


def as_document(source: str, recording: Recording, results: Results) -> dict[str, Any]:
    return {
        "source": source,
        "duration_s": _ms(results.duration_s),
        "leads": recording.leads,
        "beats": [{"t": _ms(beat.time_s), "label": beat.label} for beat in results.beats],
        "episodes": [
            {
                "kind": episode.kind.name,
                "start": _ms(episode.start_s),
                "end": _ms(_end_s(episode, results)),
                "detected": _ms(episode.detected_s),
                "details": episode.details,
            }
            for episode in results.episodes
        ],
        "alerts": [
            {"kind": alert.episode.kind.name, "priority": alert.priority, "t": _ms(alert.time_s)}
            for alert in results.alerts
        ],
        "measurements": [
            {"kind": m.kind.name, "t": _ms(m.time_s), "value": m.value, "unit": m.kind.unit}
            | ({"details": m.details} if m.details else {})
            for m in results.measurements
        ],
        "warnings": recording.warnings + plugin_failures(results),
    }


def summary(source: str, recording: Recording, results: Results) -> str:
    labels = Counter(beat.label for beat in results.beats)
    by_class = ", ".join(f"{label} {count}" for label, count in labels.most_common())
    lines = [
        f"{source}: {elapsed(results.duration_s)} of {', '.join(recording.leads)} "
        f"at {recording.rate_hz:g} Hz",
        *(f"INCOMPLETE: {failure}" for failure in plugin_failures(results)),
        f"Beats: {len(results.beats)} ({by_class})" if labels else "Beats: none",
        *_section("Alerts", _alert_rows(results)),
        *_section("Episodes", _episode_rows(results)),
        *_section("Measurements", _measurement_rows(results)),
    ]
    return "\n".join([*lines, ADVISORY, ""])


def _alert_rows(results: Results) -> list[tuple[str, ...]]:
    """In order of time. Where there are too many, the gravest are the ones shown."""
    gravest = sorted(results.alerts, key=lambda alert: _PRIORITIES.index(alert.priority))
    rows: list[tuple[str, ...]] = [
        (
            elapsed(alert.time_s),
            alert.priority,
            alert.episode.kind.title,
            f"{elapsed(alert.episode.start_s)} to {elapsed(_end_s(alert.episode, results))}",
        )
        for alert in sorted(gravest[:_MOST_ALERTS_SHOWN], key=lambda alert: alert.time_s)
    ]
    if left_out := gravest[_MOST_ALERTS_SHOWN:]:
        rows.append(("", "", f"and {len(left_out)} more: see --json", ""))
    return rows


def _episode_rows(results: Results) -> list[tuple[str, ...]]:
    lengths_s = defaultdict(list)
    for episode in results.episodes:
        lengths_s[episode.kind].append(_end_s(episode, results) - episode.start_s)
    return [
        (f"{kind.title} ({kind.name})", f"{len(each)} x", f"{elapsed(sum(each))} in all")
        for kind, each in lengths_s.items()
    ]


def _measurement_rows(results: Results) -> list[tuple[str, ...]]:
    values: dict[MeasurementKind, list[float]] = defaultdict(list)
    for measurement in results.measurements:
        values[measurement.kind].append(measurement.value)
    return [
        (
            kind.title,
            f"mean {fmean(each):.3g} {unit_name(kind.unit)}",
            f"{min(each):.3g} to {max(each):.3g}",
        )
        for kind, each in values.items()
    ]


def _section(title: str, rows: list[tuple[str, ...]]) -> list[str]:
    return [f"{title}:", *(f"  {line}" for line in aligned(rows))] if rows else [f"{title}: none"]


def _end_s(episode: Episode, results: Results) -> float:
    return results.duration_s if episode.end_s is None else episode.end_s


def _ms(time_s: float) -> float:
    return round(float(time_s), 3)
