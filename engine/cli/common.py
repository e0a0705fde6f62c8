"""What the engine's commands share: the store, the actor, parsing and printing."""

from __future__ import annotations

import getpass
import json
import os
import re
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import typer

from ..core.errors import WardbeatError

if TYPE_CHECKING:
    from sqlmodel import Session

    from ..store import Store

WardOption: TypeAlias = Annotated[str, typer.Option("--ward", help="The ward, as in PV1-3.1.")]
ReasonOption: TypeAlias = Annotated[str | None, typer.Option(help="Why, for the audit trail.")]
RequiredReason: TypeAlias = Annotated[str, typer.Option(help="Why, for the audit trail.")]
LimitOption: TypeAlias = Annotated[int, typer.Option(min=1, help="The most rows to list.")]

_UNIT_S = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def group(summary: str) -> typer.Typer:
    return typer.Typer(help=summary, no_args_is_help=True)


def pass_on(config: Path | None) -> None:
    """So that `--config` works before a command as well as after it."""
    if config:
        os.environ["WARDBEAT_CONFIG"] = str(config)


@contextmanager
def reading(config: Path | None, missing: Literal["empty", "fail"] = "fail") -> Iterator[Session]:
    with _opened(config, missing) as store, store.read() as session:
        yield session


@contextmanager
def writing(config: Path | None, missing: Literal["create", "fail"] = "fail") -> Iterator[Session]:
    with _opened(config, missing) as store, store.write() as session:
        yield session


@contextmanager
def _opened(config: Path | None, missing: Literal["create", "empty", "fail"]) -> Iterator[Store]:
    from sqlalchemy.exc import DatabaseError

    from ..core.config import load_config
    from ..store import open_store
    from ..store.damage import DAMAGED, StoreDamaged

    try:
        yield open_store(load_config(config), missing)
    except StoreDamaged:
        raise WardbeatError(DAMAGED) from None
    except DatabaseError as error:
        raise WardbeatError(f"The store failed: {error.orig}. Check its disk and owner.") from None


def actor() -> str:
    """The account at the terminal. Whoever can run a command here can write the store."""
    try:
        return f"cli:{os.getenv('SUDO_USER') or getpass.getuser()}"
    except (KeyError, OSError):
        return f"cli:{os.getuid()}"


def record_views(config: Path | None, what: str, patient_ids: Sequence[str | None]) -> None:
    from ..store.alerts import audit_views

    if any(patient_ids):
        with writing(config) as session:
            audit_views(session, actor(), what, patient_ids)


def parse_duration_s(text: str) -> float:
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhd])", text.strip().lower()):
        return float(match[1]) * _UNIT_S[match[2]]
    raise WardbeatError(f"Cannot read {text!r} as a duration. Write it like 90s, 30m, 12h or 7d.")


def parse_assignments(texts: Sequence[str]) -> dict[str, Any]:
    """NAME=VALUE pairs. A value is TOML or else plain text; an empty one restores the default."""
    values: dict[str, Any] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise WardbeatError(f"Cannot read {text!r} as a setting. Write NAME=VALUE.")
        try:
            parsed = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed = value.strip() or None
        name, dot, key = name.strip().partition(".")
        values[name] = {**(values.get(name) or {}), key: parsed} if dot else parsed
    return values


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def print_rows(
    rows: Sequence[Mapping[str, Any]], as_json: bool, empty: str, columns: Sequence[str] = ()
) -> None:
    """A table in which text from a feed can neither be markup nor steer the terminal."""
    if as_json:
        print_json(rows)
        return
    if not rows:
        print(empty)
        return
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    columns = columns or list(rows[0])
    table = Table(box=None, pad_edge=False)
    for column in columns:
        table.add_column(column.replace("_", " ").upper(), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(_cell(row[column]))) for column in columns))
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Mapping):
        return " ".join(f"{name}={json.dumps(each)}" for name, each in value.items()) or "-"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "-"
    return "-" if value is None or value == "" else str(value)
