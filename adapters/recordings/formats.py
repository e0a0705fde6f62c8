"""Find the file that a name stands for, and its format among the installed ones."""

import logging
from contextlib import suppress
from functools import cache
from pathlib import Path

from wardbeat.engine import Host, RecordingFormat, RecordingTruncated, WardbeatError

from .readers import CSV

log = logging.getLogger(__name__)

_HEAD_BYTES = 4096


@cache
def installed_formats() -> list[RecordingFormat]:
    """The built-in ones come first."""
    return list(Host().recording_formats.values())


def format_names() -> str:
    *others, last = (each.name for each in installed_formats())
    return f"{', '.join(others)} or {last}"


def has_known_suffix(path: Path) -> bool:
    return any(path.suffix.lower() in each.suffixes for each in installed_formats())


def has_several_files(path: Path) -> bool:
    return any(each.files and path.suffix.lower() in each.suffixes for each in installed_formats())


def files_of(path: Path) -> list[Path]:
    """The file, and those beside it that it names."""
    with suppress(Exception):  # Reading the recording will give the cause.
        if has_several_files(path) and (files := format_of(path).files):
            return [path, *(file for file in files(path) if file != path)]
    return [path]


def locate(path: Path) -> Path:
    """The file itself, or the header of the WFDB record that it names."""
    headers = [Path(f"{path}.hea")]
    if path.suffix in (".dat", ".mat"):
        headers.append(path.with_suffix(".hea"))
    elif path.is_file():
        return path
    for candidate in (*headers, path):
        if candidate.is_file():
            return candidate
    if path.is_dir():
        raise WardbeatError("It is a folder. Name the recordings in it.")
    raise WardbeatError("There is no such file, and no such WFDB record. Check the name.")


def format_of(path: Path) -> RecordingFormat:
    """By its content, else by its suffix. Any other file is tried as CSV."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise RecordingTruncated("It is empty. Export or copy the recording again.")
    # Built-ins are asked last, since aECG takes any XML, to say why it is none.
    for each in reversed(installed_formats()):
        try:
            if each.recognises and each.recognises(head):
                return each
        except Exception as error:
            log.warning(
                "Recording format %s failed to check a file (%s). Repair or uninstall its plugin.",
                each.name,
                type(error).__name__,
            )
    by_suffix = (each for each in installed_formats() if not each.recognises)
    return next((each for each in by_suffix if path.suffix.lower() in each.suffixes), CSV)
