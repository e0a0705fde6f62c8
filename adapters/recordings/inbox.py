"""A watched folder: which files belong together, and how long they have lain still."""

import hashlib
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG

from wardbeat.engine import WardbeatError

DONE, FAILED = "done", "failed"
NOTES = "wardbeat-notes.txt"

_RECORDINGS = {".hea", ".edf", ".bdf", ".rec", ".csv", ".tsv", ".txt", ".xml"}
_IN_TRANSIT = {".tmp", ".part", ".partial", ".filepart", ".crdownload"}
_LITTER = {"thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class Arrival:
    """A recording with all its files, or a stray file."""

    path: Path
    files: tuple[Path, ...]
    fingerprint: str
    """Changes whenever one of the files does."""
    modified_s: float
    still_s: float
    """How long it has been seen unchanged. A file's own times may be copied, or another host's."""

    @property
    def is_recording(self) -> bool:
        return self.path.suffix.lower() in _RECORDINGS


class Inbox:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._first_seen: dict[str, float] = {}
        self._named_files: dict[tuple[Path, tuple[int, int]], list[Path]] = {}

    def prepare(self) -> None:
        for shelf in (DONE, FAILED):
            (self._folder / shelf).mkdir(parents=True, exist_ok=True)

    def scan(self) -> list[Arrival]:
        """Oldest first."""
        stamps = self._stamps()
        now, seen, self._first_seen = time.monotonic(), self._first_seen, {}
        arrivals = []
        for path, files in self._groups(stamps).items():
            state = repr([(file.name, stamps[file]) for file in files])
            fingerprint = hashlib.sha256(state.encode()).hexdigest()[:16]
            since = self._first_seen[fingerprint] = seen.get(fingerprint, now)
            modified_s = max(stamps[file][1] for file in files) / 1e9
            arrivals.append(Arrival(path, files, fingerprint, modified_s, now - since))
        return sorted(arrivals, key=lambda arrival: (arrival.modified_s, arrival.path))

    def is_unchanged(self, arrival: Arrival) -> bool:
        return any(now.fingerprint == arrival.fingerprint for now in self.scan())

    def shelve(self, arrival: Arrival, shelf: str, notes: list[str]) -> None:
        """Move it to a folder of its own, where no later file of the same name replaces it."""
        home = self._folder / shelf / f"{arrival.path.stem[:100]}.{arrival.fingerprint[:8]}"
        home.mkdir(parents=True, exist_ok=True)
        if notes:
            (home / NOTES).write_text("".join(f"{note}\n" for note in notes), "utf-8", "replace")
        for file in arrival.files:
            with suppress(FileNotFoundError):
                file.replace(home / file.name)

    def _stamps(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        for path in self._folder.iterdir():
            passing = path.name.startswith((".", "~")) or path.suffix.lower() in _IN_TRANSIT
            with suppress(FileNotFoundError):
                if not (passing or path.name.lower() in _LITTER):
                    status = path.stat()
                    if S_ISREG(status.st_mode):
                        stamps[path] = (status.st_size, status.st_mtime_ns)
        return stamps

    def _groups(self, stamps: dict[Path, tuple[int, int]]) -> dict[Path, tuple[Path, ...]]:
        """A WFDB header takes along the files that it names, and its annotations."""
        headers = [(path, stamp) for path, stamp in stamps.items() if path.suffix == ".hea"]
        self._named_files = {
            key: self._named_files.get(key) or _record_files(key[0]) for key in headers
        }
        named = {path: files for (path, _), files in self._named_files.items()}
        groups = {path: {path} for path in stamps}
        for header, files in named.items():
            # A segment's own header may have come after the record's was read.
            groups[header] |= {part for file in files for part in named.get(file, [file])}
            groups[header] |= {
                path
                for path in stamps
                if path.stem == header.stem and path.suffix.lower() not in _RECORDINGS
            }
        taken = {file for header in named for file in groups[header] - {header}}
        return {
            path: tuple(sorted(files & stamps.keys()))
            for path, files in groups.items()
            if path not in taken
        }


def _record_files(header: Path) -> list[Path]:
    from .wfdb_record import record_files

    try:
        return record_files(header)
    except (WardbeatError, OSError):
        # Reading the record will give the cause.
        return [header]
