"""The records of a folder, and what its RECORDS.csv says of them."""

import csv
from dataclasses import dataclass, field
from pathlib import Path

from wardbeat.engine import WardbeatError


@dataclass(frozen=True)
class Record:
    folder: Path
    name: str
    row: dict[str, str] = field(default_factory=dict)
    """Its line of RECORDS.csv, if the folder has one."""

    def file(self, extension: str) -> Path:
        return self.folder / f"{self.name}.{extension}"


def list_records(
    folder: Path, split: str | None = None, names: list[str] | None = None
) -> list[Record]:
    """Those that RECORDS.csv lists, or else every record with a header or reference annotations."""
    if not folder.is_dir():
        raise WardbeatError(f"There is no folder {folder}. Name a folder of WFDB records.")
    listing = folder / "RECORDS.csv"
    records = _listed(listing) if listing.is_file() else _found(folder)
    if not records:
        raise WardbeatError(f"{folder} holds no WFDB record. Name a folder with .hea files.")
    if split is not None:
        splits = sorted({record.row.get("split", "") for record in records} - {""})
        if split not in splits:
            hint = f"Choose from: {', '.join(splits)}" if splits else "List splits in RECORDS.csv"
            raise WardbeatError(f"{folder} has no split {split!r}. {hint}.")
        records = [record for record in records if record.row["split"] == split]
    if names:
        if unknown := set(names) - {record.name for record in records}:
            place = f"the {split} split of {folder}" if split else folder
            raise WardbeatError(
                f"There is no record {', '.join(sorted(unknown))} in {place}. Check --records."
            )
        records = [record for record in records if record.name in names]
    return records


def _listed(listing: Path) -> list[Record]:
    try:
        lines = listing.read_text("utf-8-sig").splitlines() or [""]
        # A spreadsheet that writes decimal commas separates its columns with semicolons.
        reader = csv.DictReader(lines, restval="", delimiter=";" if ";" in lines[0] else ",")
        rows = [{k.strip().lower(): v.strip() for k, v in row.items() if k} for row in reader]
    except (OSError, UnicodeError, csv.Error):
        raise WardbeatError(f"Cannot read {listing}. Save it as CSV in UTF-8.") from None
    if rows and "record" not in rows[0]:
        raise WardbeatError(f"{listing} has no column named record. Add a line of column names.")
    by_name = {row["record"]: row for row in rows if row["record"]}
    return [Record(listing.parent, name, row) for name, row in by_name.items()]


def _found(folder: Path) -> list[Record]:
    files = [path for path in folder.iterdir() if not path.name.startswith(".")]
    names = {path.stem for path in files if path.suffix in (".hea", ".atr")}
    segments = {name for path in files if path.suffix == ".hea" for name in _segments(path)}
    return [Record(folder, name) for name in sorted(names - segments)]


def _segments(header: Path) -> list[str]:
    """A record of several segments has a header for each, and those are no records."""
    try:
        lines = [line.split() for line in header.read_text("latin-1").splitlines()]
    except OSError:
        return []  # It is reported when its turn comes.
    names = [words[0] for words in lines if words and not words[0].startswith("#")]
    return names[1:] if names and "/" in names[0] else []
