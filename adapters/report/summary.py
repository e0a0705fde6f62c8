"""The first page."""

from collections.abc import Iterator
from typing import Any

from reportlab.lib.units import mm
from reportlab.platypus import Spacer, Table

from wardbeat.adapters.common.notices import plugin_failures
from wardbeat.adapters.common.text import elapsed
from wardbeat.engine import EpisodeKind

from .fonts import REGULAR
from .study import RATE_INTERVALS, Study
from .style import (
    ACCENT,
    DANGER,
    DANGER_TINT,
    MUTED,
    PRIORITY_COLOURS,
    PRIORITY_NAMES,
    SHADE,
    WIDTH,
    Block,
    note,
    paragraph,
    section,
    table,
)
from .wording import NOTHING, length, percent, whole_number

_NOT_ASSESSED = "not assessed"
_BEAT_CLASSES = {
    "N": "Normal (N)",
    "S": "Supraventricular (S)",
    "V": "Ventricular (V)",
    "F": "Fusion (F)",
    "Q": "Paced or unclassed (Q)",
}
_LEAST_ANALYSABLE = 0.5
_VALUE_WIDTH = 75 * mm


def first_page(study: Study, patient: str | None, ward: str | None) -> Iterator[Block]:
    yield paragraph("ECG report", 18, ACCENT, bold=True)
    yield paragraph("Automated analysis. Unconfirmed until a clinician has reviewed it.", 8, MUTED)
    yield Spacer(0, 3 * mm)
    yield _patient_details(study, patient, ward)
    if cautions := list(_warnings(study)):
        lines = [[paragraph(caution, 8.5, DANGER, bold=True)] for caution in cautions]
        yield _panel(lines, DANGER_TINT, ("BOX", (0, 0), (-1, -1), 1.2, DANGER))
    yield _key_figures(study)
    yield from section("Beats")
    yield from _beats(study)
    yield from section("Findings")
    yield from _findings(study)


def _patient_details(study: Study, patient: str | None, ward: str | None) -> Block:
    recording, subject, start = study.recording, study.recording.subject, study.recording.start
    left = {
        "Patient": patient or subject.name or (None if subject.id else "Not named in the file"),
        "In the file": subject.name if patient and patient != subject.name else None,
        "ID": subject.id,
        "Born": subject.born,
        "Ward": ward,
    }
    right = {
        "File": recording.path.name,
        "Start": f"{start:%Y-%m-%d %H:%M:%S}" if start else "Not stated; times count from 0:00:00",
        "Leads": f"{', '.join(recording.leads)} at {recording.rate_hz:.5g} Hz",
    }
    style = [
        ("FONTNAME", (0, 0), (-1, -1), REGULAR),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        *((f"{side}PADDING", (0, 0), (-1, -1), 0) for side in ("LEFT", "TOP")),
        ("BOTTOMPADDING", (0, 0), (-1, -1), 1.5),
    ]
    halves = [
        Table(
            [
                [
                    paragraph(name, 8.5, MUTED),
                    paragraph(value, 8.5, bold=name == "Patient", width=_VALUE_WIDTH),
                ]
                for name, value in half.items()
                if value
            ],
            [WIDTH / 2 - _VALUE_WIDTH, _VALUE_WIDTH],
            style=style,
        )
        for half in (left, right)
    ]
    return Table([halves], [WIDTH / 2] * 2, style=style)


def _warnings(study: Study) -> Iterator[str]:
    """Why the absence of a finding may mean nothing."""
    for failure in plugin_failures(study.results):
        yield f"INCOMPLETE: {failure}"
    analysable_s = study.analysable_s(0, study.duration_s)
    if analysable_s is not None and analysable_s < _LEAST_ANALYSABLE * study.duration_s:
        share = percent(analysable_s, study.duration_s)
        yield f"POOR SIGNAL: {share} of it could be analysed, so findings may be missing."
    elif not study.results.beats and all(group.kind.technical for group in study.groups):
        yield "NO BEATS were found. Look at the strips."


def _key_figures(study: Study) -> Block:
    duration_s = study.duration_s
    analysable_s, af_share = study.analysable_s(0, duration_s), study.af_share(0, duration_s)
    lowest, mean, highest = study.heart_rates(0, duration_s)
    times_s, rates = study.rates

    def when(rate: float | None) -> str:
        at_s = times_s[rates == rate]
        return f"at {study.clock.at(at_s[0])}" if len(at_s) else ""

    def per_minute(rate: float | None) -> str:
        return f"{rate:.0f}/min" if rate else NOTHING

    def tile(title: str, value: str, remark: str) -> list[Block]:
        below = paragraph(_NOT_ASSESSED if value == NOTHING else remark, 7, MUTED)
        return [paragraph(title, 7, MUTED), paragraph(value, 11.5, bold=True), below]

    tiles = [
        tile("Duration", length(duration_s), elapsed(duration_s)),
        tile("Analysable time", percent(analysable_s, duration_s), length(analysable_s or 0)),
        tile("Lowest heart rate", per_minute(lowest), when(lowest)),
        tile("Mean heart rate", per_minute(mean), ""),
        tile("Highest heart rate", per_minute(highest), when(highest)),
        tile("AF burden", percent(af_share, 1), "of analysable time"),
    ]
    return _panel([tiles], SHADE, ("INNERGRID", (0, 0), (-1, -1), 2, "white"))


def _panel(rows: list[list[Block]], colour: Any, lines: tuple[Any, ...]) -> Block:
    style = [
        ("FONTNAME", (0, 0), (-1, -1), REGULAR),
        ("BACKGROUND", (0, 0), (-1, -1), colour),
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("RIGHTPADDING", (0, 0), (-1, -1), 1),
        *((f"{side}PADDING", (0, 0), (-1, -1), 5) for side in ("TOP", "BOTTOM")),
        lines,
    ]
    return Table(rows, [WIDTH / len(rows[0])] * len(rows[0]), style=style, spaceBefore=2.5 * mm)


def _beats(study: Study) -> Iterator[Block]:
    counts, total = study.beat_counts(0, study.duration_s), len(study.results.beats)
    cells = [
        _NOT_ASSESSED if count is None else f"{count} ({percent(count, total)})" if count else "0"
        for count in counts.values()
    ]
    header = ["All beats", *(_BEAT_CLASSES[label] for label in counts)]
    yield table([header], [[whole_number(total), *cells]], left=range(len(header)))
    times_s, intervals_s = study.intervals
    if len(intervals_s):
        index = intervals_s.argmax()
        start = study.clock.at(times_s[index] - intervals_s[index] / 2)
        yield note(
            f"Longest RR interval: {intervals_s[index]:.2f} s at {start}. Lowest and highest "
            f"heart rate are means over {RATE_INTERVALS} intervals, leaving out beats in noise."
        )


def _findings(study: Study) -> Iterator[Block]:
    rows: list[list[str]] = []
    commands: list[tuple[Any, ...]] = []
    for number, group in enumerate(study.groups, 1):
        longest = max(group.episodes, key=study.length_s)
        rows.append(
            [
                group.kind.title,
                PRIORITY_NAMES[group.priority],
                str(len(group.episodes)),
                length(sum(map(study.length_s, group.episodes))),
                length(study.length_s(longest)),
                study.clock.at(longest.start_s),
            ]
        )
        last_coloured = 0 if group.priority == "high" else 1
        colour = PRIORITY_COLOURS[group.priority]
        commands.append(("TEXTCOLOR", (last_coloured, number), (1, number), colour))
    if rows:
        header = ["Finding", "Alert", "Episodes", "In all", "Longest", "Longest at"]
        yield table([header], rows, commands, left=(0, 1))
    else:
        yield paragraph("No episode was found.")
    unsought = (kind for detector in study.switched_off for kind in detector.kinds)
    if titles := "; ".join(kind.title for kind in unsought if isinstance(kind, EpisodeKind)):
        yield note(f"Not looked for, as their plugins are off: {titles}.")
    for warning in study.recording.warnings:
        yield note(f"About the file: {warning}")
