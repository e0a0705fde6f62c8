"""Find the file that a name stands for, and the reader for its format."""

from pathlib import Path

from wardbeat.engine import WardbeatError

from .stored import Stored


def locate(path: Path) -> Path:
    if not path.is_file() and path.name and (header := Path(f"{path}.hea")).is_file():
        return header
    return path


def read_stored(path: Path, fs: float | None) -> Stored:
    from .wfdb_record import open_wfdb

    if path.suffix != ".hea":
        raise WardbeatError("Name a WFDB record.")
    return open_wfdb(path)
