"""Choosing the reader for a file, and the settings to read it with."""

import sys
from pathlib import Path

from wardbeat.adapters.common.decoded import Decoded
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.settings import ReaderSettings
from wardbeat.adapters.hl7v2.times import ArrivalClock
from wardbeat.engine import Source, WardbeatError, load_config

_MAX_BYTES = 64 * 1024 * 1024
# Byte order marks, white space, MLLP's start byte and the zeros of UTF-16.
_PREAMBLE = b"\xef\xbb\xbf\xff\xfe\x00\x0b \t\r\n"


def source_named(name: str, config: Path | None) -> Source:
    from wardbeat.engine import Service

    sources: dict[str, Source] = Service(load_config(config)).sources
    if name not in sources:
        known = ", ".join(sources) or "none"
        raise WardbeatError(f"The configuration has no source {name!r}. Choose from: {known}.")
    return sources[name]


def read_file(path: Path, source: Source | None) -> list[Decoded]:
    raw = _read(path)
    head = raw[:4096].lstrip(_PREAMBLE).replace(b"\x00", b"")
    if head.startswith((b"MSH", b"FHS", b"BHS")):
        return _read_hl7(raw, source)
    if head.startswith(b"<") and b"AnnotatedECG" in raw[:65536].replace(b"\x00", b""):
        from wardbeat.adapters.recordings.readers.aecg import read_aecg

        return [read_aecg(raw, zone=getattr(source.settings, "timezone", None) if source else None)]
    if head.startswith((b"<", b"{", b"[")):
        return _read_fhir(raw, source)
    raise WardbeatError(
        f"{path} is {'not a message' if head else 'empty'}. HL7 v2 begins with MSH, FHIR with {{ "
        "or <, and aECG with <. For a recording, use `wardbeat analyze`."
    )


def _read(path: Path) -> bytes:
    try:
        with sys.stdin.buffer if str(path) == "-" else path.open("rb") as stream:
            raw = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise WardbeatError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_BYTES:
        raise WardbeatError(f"{path} is over {_MAX_BYTES >> 20} MB. Cut one message out of it.")
    return raw


def _read_hl7(raw: bytes, source: Source | None) -> list[Decoded]:
    settings = source.settings if source else ReaderSettings()
    if not isinstance(settings, ReaderSettings):
        raise WardbeatError('This is HL7 v2. Give --source a source of type "mllp".')
    results = Reader(settings).read(raw)
    if settings.untimed == "arrival":
        clock = ArrivalClock()
        for decoded in results:
            clock.stamp(decoded)
    return results


def _read_fhir(raw: bytes, source: Source | None) -> list[Decoded]:
    from wardbeat.adapters.fhir.reader import read_message
    from wardbeat.adapters.fhir.settings import ReaderSettings as FhirSettings

    if source and not isinstance(source.settings, FhirSettings):
        raise WardbeatError("This is FHIR. Give --source a source that takes FHIR.")
    return read_message(raw, source.settings if source else None)
