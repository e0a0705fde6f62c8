"""The process for one task. It reads the task, and writes the upload as it changes, a line each."""

import json
import os
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

from wardbeat.engine import Profile, WardbeatError

from . import work
from .store import UploadDirectory
from .upload import Upload

_MOST_MEMORY_BYTES = 4 * 10**9
# Of CPU and not of the clock, since on a busy machine this process must wait.
_STUCK_AFTER_S = 1800


def main() -> None:
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (_MOST_MEMORY_BYTES, _MOST_MEMORY_BYTES))
    os.umask(0o077)
    # What a plugin prints must not pass for an answer.
    answers = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
    os.dup2(2, 1)
    # If the engine is gone, the next line ends this process. So does the timer.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)

    def send_update(upload: Upload) -> None:
        signal.setitimer(signal.ITIMER_PROF, _STUCK_AFTER_S)
        print(upload.model_dump_json(), file=answers)

    task = json.load(sys.stdin)
    directory = UploadDirectory(Path(task["directory"]))
    upload = Upload.model_validate(task["upload"])
    send_update(upload)
    try:
        if "profile" in task:
            profile = Profile.model_validate(task["profile"])
            send_update(work.report(directory, upload, profile, send_update))
        else:
            send_update(work.check(directory, upload, task["most_mb"], task["min_free_mb"]))
    except Exception as error:
        send_update(upload.updated(state="failed", asks=None, cause=_cause(error)))


def _cause(error: Exception) -> str:
    """A traceback would go to the log, and could name the file and so the patient."""
    if isinstance(error, WardbeatError):
        return work.cause_of(error)
    if isinstance(error, MemoryError):
        return "It needs too much memory. Split the recording, or export it as EDF."
    if isinstance(error, OSError) and error.strerror:
        return f"The server cannot store it: {error.strerror}. Tell an admin."
    return f"wardbeat failed on it ({type(error).__name__}). `wardbeat analyze` will show where."


if __name__ == "__main__":
    main()
