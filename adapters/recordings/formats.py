"""Find the file that a name stands for, and the reader for its format."""

from datetime import tzinfo
from pathlib import Path

from wardbeat.engine import WardbeatError

from .stored import CutShort, Stored
from .wfdb_plain import open_plain_wfdb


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


def read_stored(path: Path, fs: float | None, zone: tzinfo | None) -> Stored:
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise CutShort("It is empty. Export or copy the recording again.")
    # Readers are imported on demand: wfdb alone takes longer than analysing minutes of signal.
    if path.suffix.lower() == ".hea":
        stored = open_plain_wfdb(path)
        if stored is None:
            if path.suffix != ".hea":
                raise WardbeatError(
                    "Letter case counts in a WFDB record. Rename the header to end in .hea, and "
                    "the other files as it names them."
                )
            from .wfdb_record import open_wfdb

            stored = open_wfdb(path)
    elif path.suffix.lower() in (".edf", ".bdf", ".rec"):
        from .edf import open_edf

        stored = open_edf(path)
    elif head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
        from .aecg import open_aecg

        stored = open_aecg(path, zone)
    else:
        from .delimited import open_csv

        return open_csv(path, fs)
    if fs and all(signal.rate_hz != fs for signal in stored.signals):
        stored.warnings.append("--fs is ignored, as the file states its own sampling rate.")
    return stored
