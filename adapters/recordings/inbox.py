"""A watched folder: which files belong together, and how long they have been unchanged."""

import hashlib
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from stat import S_ISREG

from .formats import files_of, has_known_suffix, has_several_files

DONE, FAILED = "done", "failed"
NOTES = "wardbeat-notes.txt"

_IN_TRANSIT = {".tmp", ".part", ".partial", ".filepart", ".crdownload"}
_SYSTEM_FILES = {"thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class IncomingFile:
    """A recording with all its files, or a stray file."""

    path: Path
    files: tuple[Path, ...]
    fingerprint: str
    """Changes whenever one of the files does."""
    modified_s: float
    unchanged_s: float
    """How long it has been seen unchanged. A file's own times may be copied, or another host's."""

    @property
    def is_recording(self) -> bool:
        return has_known_suffix(self.path)


class Inbox:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._first_seen: dict[str, float] = {}
        self._named_files: dict[tuple[Path, tuple[int, int]], list[Path]] = {}
        for subfolder in (DONE, FAILED):
            (self._folder / subfolder).mkdir(parents=True, exist_ok=True)

    def scan(self) -> list[IncomingFile]:
        """Oldest first."""
        stamps = self._stamps()
        now, seen, self._first_seen = time.monotonic(), self._first_seen, {}
        found = []
        for path, files in self._groups(stamps).items():
            state = repr([(file.name, stamps[file]) for file in files])
            fingerprint = hashlib.sha256(state.encode()).hexdigest()[:16]
            since = self._first_seen[fingerprint] = seen.get(fingerprint, now)
            modified_s = max(stamps[file][1] for file in files) / 1e9
            found.append(IncomingFile(path, files, fingerprint, modified_s, now - since))
        return sorted(found, key=lambda incoming: (incoming.modified_s, incoming.path))

    def is_unchanged(self, incoming: IncomingFile) -> bool:
        return any(now.fingerprint == incoming.fingerprint for now in self.scan())

    def move(self, incoming: IncomingFile, subfolder: str, notes: list[str]) -> None:
        """Move it to a folder of its own, where no later file of the same name replaces it."""
        target = self._folder / subfolder / f"{incoming.path.stem[:100]}.{incoming.fingerprint[:8]}"
        target.mkdir(parents=True, exist_ok=True)
        if notes:
            (target / NOTES).write_text("".join(f"{note}\n" for note in notes), "utf-8", "replace")
        for file in incoming.files:
            with suppress(FileNotFoundError):
                file.replace(target / file.name)

    def _stamps(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        for path in self._folder.iterdir():
            temporary = path.name.startswith((".", "~")) or path.suffix.lower() in _IN_TRANSIT
            with suppress(FileNotFoundError):
                if not (temporary or path.name.lower() in _SYSTEM_FILES):
                    status = path.stat()
                    if S_ISREG(status.st_mode):
                        stamps[path] = (status.st_size, status.st_mtime_ns)
        return stamps

    def _groups(self, stamps: dict[Path, tuple[int, int]]) -> dict[Path, tuple[Path, ...]]:
        """A header takes along the files that it names, and its annotations."""
        headers = [(path, stamp) for path, stamp in stamps.items() if has_several_files(path)]
        self._named_files = {key: self._named_files.get(key) or files_of(key[0]) for key in headers}
        named = {path: files for (path, _), files in self._named_files.items()}
        groups = {path: {path} for path in stamps}
        for header, files in named.items():
            # A segment's own header may have come after the record's was read.
            groups[header] |= {part for file in files for part in named.get(file, [file])}
            groups[header] |= {
                path for path in stamps if path.stem == header.stem and not has_known_suffix(path)
            }
        taken = {file for header in named for file in groups[header] - {header}}
        return {
            path: tuple(sorted(files & stamps.keys()))
            for path, files in groups.items()
            if path not in taken
        }
