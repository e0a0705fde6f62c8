"""All that is done with an upload's content. It runs in `__main__`, never in the engine."""

import json
import math
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import count

from wardbeat.adapters.common.notices import plugin_failures
from wardbeat.adapters.recordings.analysing import PIECE_S, analyse
from wardbeat.adapters.recordings.commands.output import as_document
from wardbeat.adapters.recordings.recording import Recording, UnreadableRecording, open_recording
from wardbeat.engine import Profile, WardbeatError

from .archives import find_recording, unpack_archives
from .quota import QuotaWriter
from .store import UploadDirectory, write_durably
from .upload import Found, Upload

_LONGEST_DAYS = 15
_FIELDS = {"fs": "sampling rate", "units": "unit", "lead": "lead"}


def check(directory: UploadDirectory, upload: Upload, most_mb: int, min_free_mb: int) -> Upload:
    """Unpack and open it. It is then queued, or asks for what the file does not say."""
    if upload.file is None:
        writer = QuotaWriter(directory.files, most_mb, min_free_mb, "The archive unpacks to")
        with closing(writer):
            unpack_archives(directory.files, writer)
    path, _ = find_recording(directory.files)
    upload = upload.updated(file=path.name, patient=upload.options.patient)
    try:
        recording = _open(directory, upload)
    except UnreadableRecording as error:
        if not error.required_option:
            raise
        return upload.updated(state="asking", asks=error.required_option, cause=cause_of(error))
    if recording.duration_s > _LONGEST_DAYS * 86_400:
        raise WardbeatError(f"It lasts over {_LONGEST_DAYS} days. Split the recording.")
    # A copy that was cut off shows at its end.
    recording.ecg(max(recording.duration_s - 1, 0), recording.duration_s)
    return upload.updated(
        state="queued",
        asks=None,
        cause=None,
        patient=upload.patient or recording.subject.name or recording.subject.id,
        patient_id=recording.subject.id,
        duration_s=recording.duration_s,
        warnings=recording.warnings,
    )


def report(
    directory: UploadDirectory,
    upload: Upload,
    profile: Profile,
    send_update: Callable[[Upload], None],
) -> Upload:
    from wardbeat.adapters.report import make_report
    from wardbeat.adapters.report.study import Study

    recording = _open(directory, upload)
    # Writing the report is the last piece.
    pieces, done = math.ceil(recording.duration_s / PIECE_S) + 1, count(1)
    results = analyse(
        recording, profile, lambda: send_update(upload.updated(progress=next(done) / pieces))
    )
    pdf = make_report(recording, results, profile, patient=upload.options.patient, ward=upload.ward)
    write_durably(directory.report, pdf)
    document = as_document(recording.path.name, recording, results)
    write_durably(directory.results, json.dumps(document).encode())
    findings = [
        Found(
            kind=it.kind.name, title=it.kind.title, priority=it.priority, episodes=len(it.episodes)
        )
        for it in Study(recording, results, profile).groups
    ]
    return upload.updated(
        state="done",
        progress=1.0,
        warnings=document["warnings"],
        incomplete=bool(plugin_failures(results)),
        findings=findings,
    )


def cause_of(error: WardbeatError) -> str:
    """Without the server's own paths."""
    return _for_a_form(error.cause if isinstance(error, UnreadableRecording) else str(error))


def _open(directory: UploadDirectory, upload: Upload) -> Recording:
    path, warnings = find_recording(directory.files)
    given = upload.options
    recording = open_recording(
        path, fs=given.fs, lead=given.lead, units=given.units, infer_units=False
    )
    return replace(recording, warnings=[*map(_for_a_form, recording.warnings), *warnings])


def _for_a_form(message: str) -> str:
    """The readers name the options of `analyze`."""
    message = re.sub(r"--(fs|units|lead)\b( HZ)?", lambda m: f"the {_FIELDS[m[1]]} field", message)
    return message[0].upper() + message[1:] if message.startswith("the ") else message
