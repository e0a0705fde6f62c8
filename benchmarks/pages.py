"""Markdown tables, and writing them between their markers in a page of the manual."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_tables(page: Path, tables: Mapping[str, str]) -> None:
    text = page.read_text()
    for name, content in tables.items():
        marked = re.search(rf"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", text, re.DOTALL)
        if marked is None:
            raise ValueError(f"{page} has no markers for the table {name!r}")
        text = f"{text[: marked.start()]}{content}\n{text[marked.end() :]}"
    page.write_text(text)
