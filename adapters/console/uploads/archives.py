"""From the files that were sent to the one recording among them."""

import errno
import gzip
import lzma
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

from wardbeat.adapters.recordings.formats import files_of, format_names, has_known_suffix
from wardbeat.engine import WardbeatError

from .quota import QuotaWriter, parts_of

_Members: TypeAlias = Iterator[tuple[str, IO[bytes] | gzip.GzipFile]]

_TAR = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, ValueError)
_BLOCK_BYTES = 1_000_000
_TAR_HEADER_BYTES = 512
# A table or a text beside a file of an earlier rank is taken for its notes.
_RANKS = {".xml": 1, ".csv": 1, ".tsv": 1, ".txt": 2}
_MOST_NAMED = 5


def unpack_archives(folder: Path, writer: QuotaWriter) -> None:
    """Replace each archive with its files. An archive within one stays packed."""
    for path in sorted(folder.iterdir()):
        if (members := _members(path, writer)) is None:
            continue
        try:
            for name, member in members:
                # macOS puts a ._ file beside each.
                if is_wanted := not parts_of(name)[-1].startswith("."):
                    writer.begin(name)
                while is_wanted and (block := member.read(_BLOCK_BYTES)):
                    writer.write(block)
        except (*_DAMAGE, OSError) as error:
            # Decompressors raise OSError with no number, and a bad offset raises EINVAL.
            if getattr(error, "errno", None) not in (None, errno.EINVAL):
                raise
            raise WardbeatError(f"The archive {path.name} is damaged. Pack it again.") from None
        path.unlink()


def find_recording(folder: Path) -> tuple[Path, list[str]]:
    """The file to open, and a warning if others were passed over that could be recordings."""
    files = sorted(folder.iterdir())
    known = [path for path in files if has_known_suffix(path)]
    if len(known) > 1:
        parts = {part for path in known for part in files_of(path)[1:]}
        known = [path for path in known if path not in parts]
    if known:
        ranks = {path: _RANKS.get(path.suffix.lower(), 0) for path in known}
        best = [path for path in known if ranks[path] == min(ranks.values())]
        if len(best) > 1:
            raise WardbeatError(f"There are several recordings: {_named(best)}. Send one.")
        others = sorted((path for path in known if path not in best), key=ranks.__getitem__)
        return best[0], [f"Sent with it, but not read: {_named(others)}."] if others else []
    if any(path.suffix.lower() in (".dat", ".mat") for path in files):
        raise WardbeatError("A WFDB record needs its header. Send the .hea file with the others.")
    if len(files) != 1:
        raise WardbeatError(f"It holds no recording. Send a {format_names()} file.")
    return files[0], []


def _members(path: Path, writer: QuotaWriter) -> _Members | None:
    """By the name and not by the content, since a spreadsheet is a ZIP file too."""
    name = path.name.lower()
    if name.endswith(".zip"):
        return _zip_members(path)
    if name.endswith(_TAR):
        return _tar_members(path, writer)
    return _gzip_member(path) if name.endswith(".gz") else None


def _zip_members(path: Path) -> _Members:
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                _refuse_escape(entry.filename, stat.S_ISLNK(entry.external_attr >> 16))
                if parts_of(entry.filename)[-1]:
                    with archive.open(entry) as member:
                        yield entry.filename, member
    except RuntimeError:
        raise WardbeatError(
            "The archive has a password, or an unusual compression. Pack it as a plain ZIP file."
        ) from None


def _tar_members(path: Path, writer: QuotaWriter) -> _Members:
    with tarfile.open(path) as archive:
        for entry in archive:
            _refuse_escape(entry.name, not (entry.isfile() or entry.isdir()))
            # Passing over an entry means inflating it.
            is_hidden = parts_of(entry.name)[-1].startswith(".")
            writer.count(_TAR_HEADER_BYTES + entry.size * is_hidden)
            if member := archive.extractfile(entry):
                yield entry.name, member
        # The checksum comes last, and tarfile stops short of it.
        while archive.fileobj and (block := archive.fileobj.read(_BLOCK_BYTES)):
            writer.count(len(block))


def _gzip_member(path: Path) -> _Members:
    with gzip.open(path) as member:
        yield path.stem, member


def _refuse_escape(name: str, is_link: bool) -> None:
    if is_link or ".." in parts_of(name) or re.match(r"[/\\]|[A-Za-z]:[/\\]", name):
        raise WardbeatError(
            f"The archive's entry {name[:80]!r} is a link, or leads outside its folder. "
            "Pack the recording's own files."
        )


def _named(paths: list[Path]) -> str:
    names = ", ".join(path.name for path in paths[:_MOST_NAMED])
    return f"{names} and {len(paths) - _MOST_NAMED} more" if len(paths) > _MOST_NAMED else names
