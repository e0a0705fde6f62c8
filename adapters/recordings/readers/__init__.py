"""The built-in formats. A reader is imported on first use, since wfdb alone takes a second."""

from pathlib import Path

from wardbeat.engine import ReadOptions, RecordingContents, RecordingFormat, WardbeatError


def _read_wfdb(path: Path, options: ReadOptions) -> RecordingContents:
    from .wfdb_plain import open_plain_wfdb

    if contents := open_plain_wfdb(path):
        return contents
    if path.suffix != ".hea":
        raise WardbeatError(
            "Letter case counts in a WFDB record. Rename the header to end in .hea, and "
            "the other files as it names them."
        )
    from .wfdb_record import open_wfdb

    return open_wfdb(path)


def _wfdb_files(header: Path) -> list[Path]:
    from .wfdb_record import record_files

    return record_files(header)


def _read_edf(path: Path, options: ReadOptions) -> RecordingContents:
    from .edf import open_edf

    return open_edf(path)


def _read_aecg(path: Path, options: ReadOptions) -> RecordingContents:
    from .aecg import open_aecg

    return open_aecg(path, options.zone)


def _is_xml(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")


def _read_csv(path: Path, options: ReadOptions) -> RecordingContents:
    from .delimited.reader import open_csv

    return open_csv(path, options.rate_hz)


CSV = RecordingFormat("CSV", (".csv", ".tsv", ".txt"), _read_csv)
FORMATS = (
    RecordingFormat("WFDB", (".hea",), _read_wfdb, files=_wfdb_files),
    RecordingFormat("EDF", (".edf", ".bdf", ".rec"), _read_edf),
    CSV,
    RecordingFormat("aECG", (".xml",), _read_aecg, recognises=_is_xml),
)
