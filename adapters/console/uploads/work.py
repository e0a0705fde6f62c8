"""All that is done with an upload's content. It runs in `__main__`, never in the engine."""

import json
import math
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import count

from wardbeat.adapters.recordings.analysing import PIECE_S, analyse
from wardbeat.adapters.recordings.output import as_document, plugin_failures
from wardbeat.adapters.recordings.recording import Recording, UnreadableRecording, open_recording
from wardbeat.engine import Profile, WardbeatError

from .contents import the_recording, unpack_archives
from .room import Room
from .shelf import Box, write_durably
from .upload import Found, Upload

_LONGEST_DAYS = 15
_FIELDS = {"fs": "sampling rate", "units": "unit", "lead": "lead"}


def check(box: Box, upload: Upload, most_mb: int, spare_mb: int) -> Upload:
    """Unpack and open it. It is then queued, or asks for what the file does not say."""
    if upload.file is None:
        with closing(Room(box.files, most_mb, spare_mb, "The archive unpacks to")) as room:
            unpack_archives(box.files, room)
    path, _ = the_recording(box.files)
    upload = upload.but(file=path.name, patient=upload.options.patient)
    try:
        recording = _open(box, upload)
    except UnreadableRecording as error:
        if not error.unstated:
            raise
        return upload.but(state="asking", asks=error.unstated, cause=cause_of(error))
    if recording.duration_s > _LONGEST_DAYS * 86_400:
        raise WardbeatError(f"It lasts over {_LONGEST_DAYS} days. Split the recording.")
    # A copy that was cut off shows at its end.
    recording.ecg(max(recording.duration_s - 1, 0), recording.duration_s)
    return upload.but(
        state="queued",
        asks=None,
        cause=None,
        patient=upload.patient or recording.subject.name or recording.subject.id,
        patient_id=recording.subject.id,
        duration_s=recording.duration_s,
        warnings=recording.warnings,
    )


def report(box: Box, upload: Upload, profile: Profile, tell: Callable[[Upload], None]) -> Upload:
    from wardbeat.adapters.report import make_report
    from wardbeat.adapters.report.study import Study

    recording = _open(box, upload)
    # Writing the report is the last piece.
    pieces, done = math.ceil(recording.duration_s / PIECE_S) + 1, count(1)
    results = analyse(recording, profile, lambda: tell(upload.but(progress=next(done) / pieces)))
    pdf = make_report(recording, results, profile, patient=upload.options.patient, ward=upload.ward)
    write_durably(box.report, pdf)
    document = as_document(recording.path.name, recording, results)
    write_durably(box.results, json.dumps(document).encode())
    findings = [
        Found(
            kind=it.kind.name, title=it.kind.title, priority=it.priority, episodes=len(it.episodes)
        )
        for it in Study(recording, results, profile).groups
    ]
    return upload.but(
        state="done",
        progress=1.0,
        warnings=document["warnings"],
        incomplete=bool(plugin_failures(results)),
        findings=findings,
    )


def cause_of(error: WardbeatError) -> str:
    """Without the server's own paths."""
    return _for_a_form(error.cause if isinstance(error, UnreadableRecording) else str(error))


def _open(box: Box, upload: Upload) -> Recording:
    path, warnings = the_recording(box.files)
    given = upload.options
    recording = open_recording(
        path, fs=given.fs, lead=given.lead, units=given.units, infer_units=False
    )
    return replace(recording, warnings=[*map(_for_a_form, recording.warnings), *warnings])


def _for_a_form(message: str) -> str:
    """The readers name the options of `analyze`."""
    message = re.sub(r"--(fs|units|lead)\b( HZ)?", lambda m: f"the {_FIELDS[m[1]]} field", message)
    return message[0].upper() + message[1:] if message.startswith("the ") else message
