"""The summary of an evaluation, for people."""

from collections.abc import Iterable
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CLASSES = "NSVFQ-"
_MOST_NAMED = 8


def print_tables(summary: dict[str, Any]) -> None:
    console = Console(highlight=False, markup=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        console.width = 1000  # A pipe has no edge at which to cut a figure.
    for table in (_records(summary), _confusion(summary), _findings(summary), _gross(summary)):
        if table.row_count:
            console.print(table, "")
    records = summary["records"]
    console.print(f"Records scored: {len(records)}, with {summary['scored_s'] / 3600:.2f} hours.")
    if summary["challenge_score"] is not None:
        console.print(f"Challenge score: {summary['challenge_score']:.2f}")
    else:
        console.print(f"False alerts per day: {summary['false_alerts_per_day']:.2f}")
    if learning_s := summary["learning_s"]:
        console.print(f"The first {learning_s:g} s of each record are not scored.")
    for caveat, names in summary["caveats"].items():
        some = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} records"
        console.print(f"{'All records' if len(names) == len(records) else some}: {caveat}")


def _records(summary: dict[str, Any]) -> Table:
    rows = (
        (record["record"], task, *_figures(figures))
        for record in summary["records"]
        for task, figures in record["tasks"].items()
        if figures["found"] or figures["missed"] or figures["false"]
    )
    return _table(
        "By record", ("Record", "Task", "Found", "Missed", "False", "Se", "+P", "F1"), rows
    )


def _gross(summary: dict[str, Any]) -> Table:
    rows = (
        (
            task,
            *_figures(figures),
            _number(figures.get("median_time_to_alert_s"), 1),
            " ".join(summary["worst"][task]),
        )
        for task, figures in summary["gross"].items()
    )
    headings = ("Task", "Found", "Missed", "False", "Se", "+P", "F1", "To alert", "Worst records")
    return _table("Gross. Durations and the median time to alert are in seconds.", headings, rows)


def _confusion(summary: dict[str, Any]) -> Table:
    counts = summary["confusion"]
    rows = (
        (theirs, *(str(counts.get(theirs + ours, 0)) for ours in _CLASSES))
        for theirs in _CLASSES
        if counts
    )
    return _table("Beats, as wardbeat classed them", ("Reference", *_CLASSES), rows)


def _findings(summary: dict[str, Any]) -> Table:
    rows = (
        (
            kind,
            *(_number(amount[name], 0) for name in ("episodes", "duration_s", "alerts")),
            _number(amount["alerts_per_day"], 1),
            _number(amount["false_alerts"], 0),
        )
        for kind, amount in summary["findings"].items()
    )
    return _table("Findings", ("Kind", "Episodes", "Seconds", "Alerts", "A day", "False"), rows)


def _figures(figures: dict[str, Any]) -> list[str]:
    counts = [_number(figures[name], 0) for name in ("found", "missed", "false")]
    shares = [_number(figures[name], 2) for name in ("sensitivity", "positive_predictivity", "f1")]
    return counts + shares


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"


def _table(title: str, headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> Table:
    table = Table(
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for heading in headings:
        words = heading in ("Record", "Task", "Kind", "Reference", "Worst records")
        table.add_column(heading, justify="left" if words else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table
