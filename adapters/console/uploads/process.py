"""Running one task in a process that gives way to everything else on the machine."""

import asyncio
import json
import logging
import os
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .store import UploadDirectory
from .upload import Upload

log = logging.getLogger(__name__)

# Someone waits for a check or a strip, which must not starve on a busy machine.
_BRIEF_NICENESS, _LONG_NICENESS = 10, 19
_BRIEF_UP_TO_S = 600
_TRIES = 2
_LONGEST_LINE_BYTES = 16_000_000
_ENDED = "Its analysis process died, perhaps out of memory. Send it again, or tell an admin."


async def run_task(
    directory: UploadDirectory,
    lock: int,
    upload: Upload,
    changed: Callable[[Upload], Awaitable[None]] | None = None,
    **task: Any,
) -> Upload:
    """The upload as the task leaves it. `task` holds a `profile` to report, or limits to check."""
    line = json.dumps(
        {"directory": str(directory.path), "upload": upload.model_dump(mode="json"), **task}
    )
    niceness = _LONG_NICENESS if (upload.duration_s or 0) > _BRIEF_UP_TO_S else _BRIEF_NICENESS
    # Unpacking cannot start over, as its files are there already.
    for _ in range(_TRIES if "profile" in task else 1):
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", str(__package__)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            limit=_LONGEST_LINE_BYTES,
            # It holds the lock too, so that nothing else takes the directory while it lives.
            pass_fds=(lock,),
            env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        assert process.stdin is not None
        assert process.stdout is not None
        latest = upload
        try:
            lower_priority(process.pid, niceness)
            process.stdin.write(line.encode())
            process.stdin.close()
            while (answer := await process.stdout.readline()).endswith(b"\n"):
                latest = Upload.model_validate_json(answer)
                if changed and latest.state == "running":
                    await changed(latest)
            if await process.wait() == 0:
                return latest
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()
        log.error("The process for upload %s exited with status %s.", upload.id, process.returncode)
    return upload.updated(state="failed", asks=None, cause=_ENDED)


def lower_priority(pid: int, niceness: int) -> None:
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)
    # Linux may share the CPU between sessions first. And if memory runs out, this one is to go.
    for setting, value in (("autogroup", niceness), ("oom_score_adj", 1000)):
        with suppress(OSError):
            Path(f"/proc/{pid}/{setting}").write_text(str(value))
