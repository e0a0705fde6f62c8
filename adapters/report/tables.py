"""The hourly table, the measurements, and the list of every episode."""

import math
from collections.abc import Iterator
from itertools import pairwise
from statistics import fmean

from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak, Spacer

from wardbeat.adapters.common.text import unit_name

from .fonts import printable
from .study import EpisodeGroup, Study
from .style import ACCENT, PRIORITY_NAMES, RULE, WIDTH, Block, natural_widths, note, table
from .wording import NOTHING, length, percent, plain, whole_number

_HOURLY_COLUMNS = {
    "": ["From", "Analysable", "Beats"],
    "Heart rate (/min)": ["Low", "Mean", "High"],
    "Ventricular": ["Beats", "Pairs", "Runs"],
    "Supraventricular": ["Beats", "Pairs", "Runs"],
    " ": ["Pauses", "AF"],
}
_MOST_DETAILS = 6
_SHOWN_ANYWAY = ("rate_per_min", "duration_s")


def hourly(study: Study) -> list[Block]:
    edges_s = sorted({0, *study.clock.ticks_s(3600), study.duration_s})
    if len(edges_s) > 2 and edges_s[-1] - edges_s[-2] < 1:
        del edges_s[-2]
    rows = [[study.clock.at(span[0])[:-3], *_figures(study, *span)] for span in pairwise(edges_s)]
    if len(rows) > 1:
        rows.append(["All", *_figures(study, 0, study.duration_s)])
    groups: list[str] = []
    names: list[str] = []
    commands: list[tuple[object, ...]] = [("LINEABOVE", (0, -1), (-1, -1), 0.4, RULE)]
    for group, columns in _HOURLY_COLUMNS.items():
        first, last = (len(names), 0), (len(names) + len(columns) - 1, 0)
        commands += [("SPAN", first, last), ("ALIGN", first, last, "CENTER")]
        if names:
            commands.append(("LINEBEFORE", first, (len(names), -1), 0.4, RULE))
        groups += [group] * len(columns)
        names += columns
    legend = f"A run is three beats or more. A dash ({NOTHING}) means not assessed."
    return [table([groups, names], rows, commands), note(legend)]


def measurements(study: Study) -> list[Block]:
    rows = []
    for kind, measured in study.measurements.items():
        values = [each.value for each in measured]
        figures = map(plain, (min(values), fmean(values), max(values)))
        rows.append([kind.title, unit_name(kind.unit), str(len(values)), *figures])
    header = ["Measurement", "Unit", "Values", "Lowest", "Mean", "Highest"]
    legend = "Each value is for a minute or so, and hides briefer extremes."
    return [table([header], rows, left=(0, 1)), note(legend)] if rows else []


def episode_list(study: Study, group: EpisodeGroup) -> Iterator[Block]:
    """Numbered, and as many side by side as fit."""
    columns = _episode_columns(study, group)
    header, rows = list(columns), list(zip(*columns.values(), strict=True))
    needed = natural_widths([list(map(printable, header))], rows)
    abreast = max(1, int(WIDTH // sum(needed)))
    widths = [width * WIDTH / abreast / sum(needed) for width in needed]
    abreast = min(abreast, math.ceil(len(rows) / 3))
    rules = [
        ("LINEBEFORE", (column, 1), (column, -1), 0.6, RULE)
        for column in range(len(header), abreast * len(header), len(header))
    ]
    title = [f"{group.kind.title} ({len(rows)})"] + [""] * (abreast * len(header) - 1)
    lines = [
        [cell for row in rows[first : first + abreast] for cell in row]
        for first in range(0, len(rows), abreast)
    ]
    lines[-1] += [""] * (abreast * len(header) - len(lines[-1]))
    yield from (Spacer(0, 2 * mm), CondPageBreak(20 * mm))
    yield table(
        [title, header * abreast],
        lines,
        [*rules, ("ALIGN", (0, 0), (0, 0), "LEFT"), ("TEXTCOLOR", (0, 0), (0, 0), ACCENT)],
        left=(),
        widths=widths * abreast if sum(needed) <= WIDTH else (),
    )


def _figures(study: Study, from_s: float, to_s: float) -> list[str]:
    beats = study.beat_counts(from_s, to_s)
    analysable_s, af_share = study.analysable_s(from_s, to_s), study.af_share(from_s, to_s)
    numbers = [sum(filter(None, beats.values())), *study.heart_rates(from_s, to_s)]
    for label, origin in (("V", "ventricular"), ("S", "supraventricular")):
        patterns = (study.count(f"{origin}_{each}", from_s, to_s) for each in ("couplet", "run"))
        numbers += [beats[label], *patterns]
    return [
        percent(analysable_s, to_s - from_s),
        *map(whole_number, [*numbers, study.count("pause", from_s, to_s)]),
        percent(af_share, 1),
    ]


def _episode_columns(study: Study, group: EpisodeGroup) -> dict[str, list[str]]:
    """Columns that would be empty are left out."""
    episodes = group.episodes
    columns = {
        "No.": [str(number) for number in range(1, len(episodes) + 1)],
        "Start": [study.clock.at(episode.start_s) for episode in episodes],
        "Lasts": [length(study.length_s(episode)) for episode in episodes],
        "Rate": [f"{rate:.0f}" if rate else "" for rate in map(study.rate_of, episodes)],
        "Alert": [PRIORITY_NAMES[study.alerts.get(episode, "none")] for episode in episodes],
    }
    names = dict.fromkeys(name for episode in episodes for name in episode.details)
    for name in [name for name in names if name not in _SHOWN_ANYWAY][:_MOST_DETAILS]:
        title = f"{name[:1].upper()}{name[1:]}".replace("_", " ")
        columns[name if title in columns else title] = [
            plain(each.details.get(name, "")) for each in episodes
        ]
    return {name: cells for name, cells in columns.items() if any(cells)}
