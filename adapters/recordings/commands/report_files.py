"""Where `analyze --report` puts its PDF files."""

import os
from pathlib import Path

from wardbeat.engine import Profile, Results, WardbeatError

from ..recording import Recording


def place_reports(wanted: Path, files: list[str]) -> list[Path]:
    """A path for each recording, since two patients never share a report.

    They are checked now, and not after a long analysis.
    """
    if os.path.isdir(wanted):  # noqa: PTH112 - Path.is_dir raises where access is denied
        paths = [wanted / f"{name}.pdf" for name in _distinct_stems(files)]
    elif len(files) > 1:
        paths = [wanted.with_stem(f"{wanted.stem}-{name}") for name in _distinct_stems(files)]
    else:
        paths = [wanted]
    for path in paths:
        _check(path)
    return paths


def write_report(
    path: Path, recording: Recording, results: Results, profile: Profile, ward: str | None
) -> None:
    from wardbeat.adapters.report import make_report

    pdf = make_report(recording, results, profile, ward=ward)
    try:
        path.write_bytes(pdf)
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def _distinct_stems(files: list[str]) -> list[str]:
    stems: dict[str, str] = {}
    for file in files:
        stem = name = Path(file).stem
        count = 1
        while name.casefold() in stems:
            count += 1
            name = f"{stem}_{count}"
        stems[name.casefold()] = name
    return list(stems.values())


def _check(path: Path) -> None:
    try:
        if not path.exists():
            path.touch()
            path.resolve().unlink()
        elif path.is_file() and path.suffix.lower() != ".pdf":
            # In `--report a.edf b.edf` the report's name was forgotten.
            with path.open("r+b") as file:
                if file.read(4) not in (b"", b"%PDF"):
                    raise _unwritable(path, "It exists and is no PDF")
        elif not os.access(path, os.W_OK):
            raise _unwritable(path, "Permission denied")
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


def _unwritable(path: Path, cause: str | None) -> WardbeatError:
    return WardbeatError(f"Cannot write the report {path}: {cause}. Give --report another path.")
