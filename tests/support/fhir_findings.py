"""Findings, and a way to put them through the FHIR sink."""

import asyncio
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from wardbeat.adapters.fhir.sink import FhirSink, FhirSinkSettings
from wardbeat.engine import Alert, Finding, Location, Patient, Strip

START = datetime(2024, 5, 1, 12, tzinfo=UTC)
MRN = "http://hospital.example/mrn"


def at(seconds):
    return START + timedelta(seconds=seconds)


def heart_rate(**changes):
    fields = {
        "id": uuid.uuid4().hex,
        "category": "measurement",
        "kind": "heart_rate",
        "title": "Heart rate",
        "loinc": "8867-4",
        "mdc": ("147842", "MDC_ECG_HEART_RATE"),
        "plugin": "beat",
        "plugin_version": "1",
        "source": "monitors",
        "location": Location("4W", "12", "A"),
        "patient": Patient("P0042", "HOSP"),
        "start": START,
        "end": at(60),
        "detected": at(60),
        "value": 74.0,
        "unit": "/min",
    }
    return Finding(**fields | changes)


def fibrillation(**changes):
    fields = {
        "category": "episode",
        "kind": "ventricular_fibrillation",
        "title": "Ventricular fibrillation",
        "loinc": None,
        "snomed": "71908006",
        "mdc": ("199806", "MDC_EVT_ECG_V_FIB"),
        "end": None,
        "detected": at(5),
        "value": None,
        "unit": None,
        "alert": Alert(id="alert-1", phase="start", priority="high", raised=at(5)),
        "strip": Strip(start=at(-5), rate_hz=250, leads_uv={"II": [100, None, -250] * 50}),
    }
    return heart_rate(**fields | changes)


def revised(finding, **changes):
    return finding.model_copy(update={"revision": finding.revision + 1} | changes)


def ended(finding):
    alert = finding.alert.model_copy(update={"phase": "end", "ended": at(30)})
    return revised(finding, end=at(28), alert=alert)


class BlockingSink:
    def __init__(self, runner, sink):
        self._runner, self.sink = runner, sink

    def send(self, *findings):
        self._runner.run(self.sink.send(findings))

    def check(self):
        return self._runner.run(self.sink.check())


@contextmanager
def sink_to(url, **settings):
    sink = FhirSink("ehr", FhirSinkSettings(url=url, **settings))
    with asyncio.Runner() as runner:
        try:
            yield BlockingSink(runner, sink)
        finally:
            runner.run(sink.close())
