"""An upload's way from its arrival, through the queue, to its removal."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime

from wardbeat.engine import Config, Desk, WardbeatError

from .process import run_task
from .quota import QuotaWriter
from .store import UploadDirectory, UploadStore
from .upload import Options, Upload

_CHECKS_AT_ONCE = 2
_SAVE_EVERY_S = 1
_LOOK_AGAIN_S = 2
_SWEEP_EVERY_S = 60


class UploadQueue:
    def __init__(self, config: Config, desk: Desk) -> None:
        self.store = UploadStore(desk.uploads_folder)
        self.most_mb, self.kept_days = config.limits.upload_mb, config.retention.uploads_days
        # Uploads are refused well before the journal would refuse a monitor.
        self._min_free_mb = 2 * config.limits.min_free_disk_mb
        self._desk = desk
        self._checking = asyncio.Semaphore(_CHECKS_AT_ONCE)
        self._queued = asyncio.Event()

    async def add(
        self, user: str, ward: str, receive: Callable[[QuotaWriter], Awaitable[Options]]
    ) -> Upload:
        """Once this returns, the upload survives a crash. If it raises, nothing is left."""
        directory = await asyncio.to_thread(self.store.new)
        try:
            with directory.lock() as lock:
                assert lock is not None
                writer = QuotaWriter(
                    directory.files, self.most_mb, self._min_free_mb, "The upload is"
                )
                try:
                    options = await receive(writer)
                finally:
                    await asyncio.to_thread(writer.close)
                upload = Upload(
                    id=directory.path.name,
                    ward=ward,
                    user=user,
                    received=datetime.now(UTC),
                    options=options,
                )
                upload = await self._check(directory, lock, upload, user, "add")
        except BaseException:
            await asyncio.to_thread(directory.remove)
            raise
        self._queued.set()
        return upload

    async def answer(self, user: str, upload_id: str, options: Options) -> Upload | None:
        """None unless it is asking. It is removed if it now proves unreadable."""
        directory = self.store.directory(upload_id)
        with directory.lock() as lock:
            upload = await asyncio.to_thread(directory.read)
            if lock is None or upload is None or upload.state != "asking":
                return None
            options = upload.options.model_copy(update=options.model_dump(exclude_unset=True))
            try:
                upload = await self._check(
                    directory, lock, upload.updated(options=options), user, "answer"
                )
            except _UnreadableUpload:
                await asyncio.to_thread(self.remove, user, upload, "refuse")
                raise
        self._queued.set()
        return upload

    def remove(self, user: str, upload: Upload, action: str) -> None:
        """A job that is running ends when it next saves its progress."""
        self.audit(user, action, upload)
        self.store.directory(upload.id).remove()

    def audit(self, user: str, action: str, upload: Upload, detail: str = "") -> None:
        which, where = f"upload {upload.id}", f"ward {upload.ward}" if upload.ward else "no ward"
        # So that `audit --patient` finds it.
        whose = upload.patient_id or upload.patient
        detail = "; ".join(filter(None, [whose and which, where, upload.file, detail]))
        self._desk.audit(user, f"upload.{action}", f"patient {whose}" if whose else which, detail)

    async def run(self) -> None:
        """One at a time and the shortest first, so that a strip never waits for many Holters."""
        while True:
            self._queued.clear()
            due = await asyncio.to_thread(self._sweep_and_list_due)
            for upload in due:
                if await self._report(self.store.directory(upload.id)):
                    break
            else:
                # What is due but taken may be held by a process that outlived its engine.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_AGAIN_S if due else _SWEEP_EVERY_S):
                        await self._queued.wait()

    async def _check(
        self, directory: UploadDirectory, lock: int, upload: Upload, user: str, action: str
    ) -> Upload:
        async with self._checking:
            upload = await run_task(
                directory, lock, upload, most_mb=self.most_mb, min_free_mb=self._min_free_mb
            )
        if upload.state == "failed":
            raise _UnreadableUpload(upload.cause)
        given = upload.options.model_dump(exclude_none=True, exclude={"patient"})
        detail = ", ".join(f"{name} {value}" for name, value in given.items())
        await asyncio.to_thread(self.audit, user, action, upload, detail)
        await asyncio.to_thread(directory.save, upload)
        return upload

    def _sweep_and_list_due(self) -> list[Upload]:
        for upload in self.store.sweep(self.kept_days * 86_400):
            self.audit("engine", "expire", upload)
        due = (upload for upload in self.store.uploads() if upload.is_due)
        return sorted(due, key=lambda upload: (upload.duration_s, upload.received))

    async def _report(self, directory: UploadDirectory) -> bool:
        """False if another process has it."""
        saved_s = -float(_SAVE_EVERY_S)

        async def save_progress(upload: Upload) -> None:
            nonlocal saved_s
            if time.monotonic() - saved_s >= _SAVE_EVERY_S:
                await asyncio.to_thread(directory.save, upload)
                saved_s = time.monotonic()

        with directory.lock() as lock, suppress(FileNotFoundError):
            upload = await asyncio.to_thread(directory.read)
            if lock is not None and upload and upload.is_due:
                profile = await asyncio.to_thread(self._desk.profile, upload.ward)
                upload = upload.updated(state="running", progress=0.0)
                upload = await run_task(
                    directory, lock, upload, save_progress, profile=profile.model_dump(mode="json")
                )
                await asyncio.to_thread(directory.save, upload)
        return lock is not None


class _UnreadableUpload(WardbeatError):
    pass
