"""The uploads' part of the JSON API."""

import asyncio
import threading
from functools import partial
from typing import Annotated, Any

from cachetools import TTLCache, cached
from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import FileResponse
from pydantic import BaseModel

from wardbeat.engine import Desk, Service, User, WardbeatError

from .form import MOST_BESIDE_FILES_BYTES, read_answer, read_form
from .quota import DiskFull, TooLarge
from .upload import Options, Upload
from .upload_queue import UploadQueue

Viewer = Annotated[User, Desk.needs("viewer")]
Clinician = Annotated[User, Desk.needs("clinician")]

_ONE = "/wards/{ward}/uploads/{upload_id}"
_AUDIT_LISTING_EVERY_S = 600
_GONE = "There is no such upload. It may have been deleted, or have aged out."


class Uploads(BaseModel, use_attribute_docstrings=True):
    uploads: list[Upload]
    """Newest first."""
    total: int
    most_mb: int
    """The limit on an upload, and on what it unpacks to."""
    kept_days: float


def router(service: Service) -> APIRouter:
    desk, queue = service.desk, UploadQueue(service.config, service.desk)
    service.keep_running(queue.run)
    routes = APIRouter(prefix="/api", tags=["Uploads"])

    def find(ward: str, upload_id: str, user: User) -> Upload:
        upload = queue.store.find(upload_id)
        if upload and upload.ward.casefold() == ward.casefold() and user.has_ward(upload.ward):
            return upload
        raise HTTPException(404, _GONE)

    def finished(ward: str, upload_id: str, user: User, action: str) -> Upload:
        upload = find(ward, upload_id, user)
        if upload.state != "done":
            raise HTTPException(409, upload.cause or "It is not done yet. Try again later.")
        queue.audit(user.name, action, upload)
        return upload

    # Both are polled, and would flood the audit trail.
    @cached(TTLCache(10_000, _AUDIT_LISTING_EVERY_S), lock=threading.Lock())
    def audit_looking(user: str, target: str) -> None:
        desk.audit(user, "upload.view", target)

    @routes.get("/uploads")
    def list_uploads(
        user: Annotated[User, Desk.needs("viewer", any_ward=True)],
        limit: Annotated[int, Query(ge=1, le=10_000, description="The most to list.")] = 100,
    ) -> Uploads:
        """The uploads of the caller's wards."""
        found = [upload for upload in queue.store.uploads() if user.has_ward(upload.ward)]
        if found:
            audit_looking(user.name, "uploads")
        return Uploads(
            uploads=found[:limit],
            total=len(found),
            most_mb=queue.most_mb,
            kept_days=queue.kept_days,
        )

    @routes.post("/wards/{ward}/uploads", status_code=202, openapi_extra=_body(as_form=True))
    async def add_upload(ward: str, request: Request, user: Clinician) -> Upload:
        """Send one recording, to be analysed with this ward's plugins.

        It answers once the files are stored and opened. What cannot be unpacked or read (400), is
        too large (413) or too much for the disk (507) is refused, and nothing of it is kept.
        """
        try:
            stated = int(request.headers.get("content-length", 0))
            if stated > queue.most_mb * 10**6 + MOST_BESIDE_FILES_BYTES:
                raise TooLarge("The upload is", queue.most_mb)
            return await queue.add(user.name, ward, partial(read_form, request))
        except WardbeatError as error:
            await asyncio.to_thread(desk.audit, user.name, "upload.refuse", f"ward {ward}")
            status = {TooLarge: 413, DiskFull: 507}.get(type(error), 400)
            raise HTTPException(status, str(error)) from None
        except OSError as error:
            cause = f"The server cannot store it: {error.strerror}. Tell an admin."
            raise HTTPException(507, cause) from None

    @routes.get(_ONE)
    def show_upload(ward: str, upload_id: str, user: Viewer) -> Upload:
        """Its state and progress."""
        upload = find(ward, upload_id, user)
        audit_looking(user.name, f"upload {upload.id}")
        return upload

    @routes.patch(_ONE, openapi_extra=_body(as_form=False))
    async def answer_upload(ward: str, upload_id: str, request: Request, user: Clinician) -> Upload:
        """Give an upload that is asking the option that it `asks`. It may then ask for another."""
        await asyncio.to_thread(find, ward, upload_id, user)
        try:
            upload = await queue.answer(user.name, upload_id, await read_answer(request))
        except FileNotFoundError:
            raise HTTPException(404, _GONE) from None
        if upload is None:
            raise HTTPException(409, "It asks nothing now. To change an option, upload it again.")
        return upload

    @routes.delete(_ONE, status_code=204)
    def delete_upload(ward: str, upload_id: str, user: Clinician) -> None:
        """Remove it with its report, and stop its analysis."""
        queue.remove(user.name, find(ward, upload_id, user), "delete")

    @routes.get(f"{_ONE}/report", **_download("application/pdf"))
    def fetch_report(ward: str, upload_id: str, user: Viewer) -> FileResponse:
        """The PDF report. Until the upload is done, the answer is 409."""
        upload = finished(ward, upload_id, user, "report")
        # Not the recording's name, which may be a patient's.
        name = f"ecg-report-{upload.received:%Y%m%d}-{upload.id[:6]}.pdf"
        return FileResponse(queue.store.directory(upload.id).report, filename=name)

    @routes.get(f"{_ONE}/results", **_download("application/json"))
    def fetch_results(ward: str, upload_id: str, user: Viewer) -> FileResponse:
        """Every beat, episode and measurement, as `wardbeat analyze --json` gives them."""
        upload = finished(ward, upload_id, user, "results")
        return FileResponse(queue.store.directory(upload.id).results)

    return routes


def _body(*, as_form: bool) -> dict[str, Any]:
    """The routes read their own bodies, since FastAPI would before it has checked the caller."""
    schema = Options.model_json_schema()
    if as_form:
        schema["required"] = ["files"]
        schema["properties"]["files"] = {
            "type": "array",
            "items": {"type": "string", "format": "binary"},
            "description": "EDF, CSV, aECG, all files of a WFDB record, or an archive of these.",
        }
    kind = "multipart/form-data" if as_form else "application/json"
    return {"requestBody": {"required": True, "content": {kind: {"schema": schema}}}}


def _download(kind: str) -> dict[str, Any]:
    return {"response_class": FileResponse, "responses": {200: {"content": {kind: {}}}}}
