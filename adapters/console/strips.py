"""Reviewed alerts as WFDB records that name nobody, for `wardbeat evaluate` to score."""

import csv
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkdtemp
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import FileResponse
from starlette.background import BackgroundTask

from wardbeat.engine import Desk, Finding, Strip, User, WardbeatError

_MISSING = -32768
# Gravest first, as a record has one rhythm at a time.
_RHYTHMS = {
    "ventricular_fibrillation": "(VF",
    "asystole": "(ASYS",
    "sustained_ventricular_tachycardia": "(VT",
    "ventricular_tachycardia": "(VT",
    "idioventricular_rhythm": "(IVR",
    "atrial_flutter": "(AFL",
    "atrial_fibrillation": "(AFIB",
    "af_rvr": "(AFIB",
    "af_rvr_low_activity": "(AFIB",
    "supraventricular_tachycardia": "(SVTA",
    "ventricular_bigeminy": "(B",
    "ventricular_trigeminy": "(T",
}
_README = """\
Each record is the ECG around one alert, and RECORDS.csv says whether a clinician confirmed or
rejected it. Score them with: wardbeat evaluate FOLDER

In the .atr files a confirmed alert is a rhythm, and a rejected one is its absence. The clinician
judged only whether the alert was true: where a rhythm starts and ends is the model's finding.
(N means that no confirmed alert covers that time, not that anyone found the rhythm normal. Beats
are not marked, since the only beat labels are the model's.

The records hold no identifier, place, date or note, and their names are random.
"""


def router(desk: Desk) -> APIRouter:
    routes = APIRouter(tags=["Alerts"])

    @routes.get(
        "/api/wards/{ward}/strips",
        response_class=FileResponse,
        responses={200: {"content": {"application/zip": {}}}},
    )
    def export_strips(
        ward: str,
        user: Annotated[User, Desk.needs("clinician")],
        limit: Annotated[int, Query(ge=1, le=2000, description="The newest so many.")] = 500,
    ) -> FileResponse:
        """Confirmed and rejected alerts, as a ZIP of WFDB records without identifiers."""
        folder = Path(mkdtemp(prefix="wardbeat-strips-"))
        try:
            count = write_archive(desk.judged(ward, limit), folder)
            desk.audit(user.name, "strips.export", f"ward {ward}", f"{count} records")
        except BaseException:
            shutil.rmtree(folder)
            raise
        tidy = BackgroundTask(shutil.rmtree, folder)
        return FileResponse(folder / "strips.zip", filename="strips.zip", background=tidy)

    return routes


def write_archive(judged: Iterable[tuple[Finding, Strip, list[Finding]]], folder: Path) -> int:
    rows = []
    for finding, strip, confirmed in judged:
        assert finding.review
        name = f"s{secrets.token_hex(5)}"
        _write_record(folder, name, strip, confirmed)
        rows.append((name, _plain(finding.kind), finding.review.verdict))
    if not rows:
        raise WardbeatError("There are no strips to export. Confirm or reject an alert first.")
    with (folder / "RECORDS.csv").open("w", newline="", encoding="utf-8") as listing:
        csv.writer(listing).writerows([("record", "kind", "review"), *sorted(rows)])
    (folder / "README.txt").write_text(_README)
    files = sorted(folder.iterdir())
    with zipfile.ZipFile(folder / "strips.zip", "w") as archive:
        for file in files:
            # A bare ZipInfo is dated 1980, which keeps the day of the export out too.
            archive.writestr(zipfile.ZipInfo(file.name), file.read_bytes(), zipfile.ZIP_DEFLATED)
    return len(rows)


def _write_record(folder: Path, name: str, strip: Strip, confirmed: list[Finding]) -> None:
    import wfdb

    samples_uv = np.array(list(strip.leads_uv.values()), float).T
    leads = len(strip.leads_uv)
    names = [_plain(lead) for lead in strip.leads_uv]
    wfdb.wrsamp(
        name,
        strip.rate_hz,
        ["mV"] * leads,
        names if len(set(names)) == leads else [f"ECG{number}" for number in range(leads)],
        d_signal=np.nan_to_num(samples_uv, nan=_MISSING).astype(np.int16),
        fmt=["16"] * leads,
        adc_gain=[1000] * leads,
        baseline=[0] * leads,
        write_dir=str(folder),
    )
    at, rhythms = zip(*_rhythm_changes(strip, len(samples_uv), confirmed), strict=True)
    wfdb.wrann(
        name,
        "atr",
        np.array(at),
        symbol=["+"] * len(at),
        aux_note=list(rhythms),
        fs=strip.rate_hz,
        write_dir=str(folder),
    )


def _rhythm_changes(
    strip: Strip, length: int, confirmed: list[Finding]
) -> Iterator[tuple[int, str]]:
    rhythms = np.full(length, "(N", "U5")
    for kind, rhythm in reversed(_RHYTHMS.items()):
        for finding in (each for each in confirmed if each.kind == kind):
            first, last = (
                time and max(round((time - strip.start).total_seconds() * strip.rate_hz), 0)
                for time in (finding.start, finding.end)
            )
            rhythms[first:last] = rhythm
    for at in (0, *np.flatnonzero(rhythms[1:] != rhythms[:-1]) + 1):
        yield int(at), str(rhythms[at])


def _plain(name: str) -> str:
    """Neither a spreadsheet nor a WFDB header can take this for anything but a name."""
    return re.sub(r"[^A-Za-z0-9]", "_", name)
