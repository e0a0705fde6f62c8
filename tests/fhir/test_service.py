"""FHIR in and out of the whole engine, and the page that describes them."""

import asyncio
import re

import httpx
import numpy as np
import pytest
import wfdb

from support import ROOT, shared, wait_for
from support.fhir_findings import MRN, at
from support.fhir_waveforms import to_fhir
from wardbeat.adapters.common.tls import ClientTls
from wardbeat.adapters.fhir.polling import PollSettings
from wardbeat.adapters.fhir.settings import ChannelSettings
from wardbeat.adapters.fhir.sink import FhirSinkSettings
from wardbeat.adapters.fhir.smart import SmartSettings
from wardbeat.adapters.fhir.source import FhirSourceSettings
from wardbeat.engine import Channel, Config, Location, Patient, Service, Waveform


def test_real_fibrillation_posted_as_r4_and_r5_is_flagged_for_each_patient(
    ehr, tmp_path, monkeypatch
):
    monkeypatch.setenv("FEED_TOKEN", "secret")
    ecg = wfdb.rdrecord(str(shared("data", "cudb", "cu01"))).p_signal[:, 0].astype(np.float32)
    records = {ehr.add_patient(version, MRN) for version in ("R4", "R5")}
    tables = {
        "http": {"port": 0},
        "sources": {"patches": {"type": "fhir", "token": {"env": "FEED_TOKEN"}}},
        "sinks": {"ehr": {"type": "fhir", "url": ehr.url, "identifier_systems": {"HOSP": MRN}}},
    }

    def flags():
        return [f for f in ehr.resources("Flag") if f["code"]["text"] == "Ventricular fibrillation"]

    def feed(url):
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
            assert client.post("/fhir/Observation", json={}).status_code == 401
            client.headers["authorization"] = "Bearer secret"
            for version in ("R4", "R5"):
                for second in range(180, 240, 5):
                    lead = Channel("ecg", "II", 250, at(second), ecg[second * 250 :][:1250])
                    piece = Waveform((lead,), Location("4W", bed=version), Patient(version, "HOSP"))
                    client.post("/fhir", content=to_fhir(piece, version)).raise_for_status()
        wait_for(lambda: len(flags()) == 2)

    async def run():
        service = Service(Config.parse(tables, tmp_path))
        async with service.running():
            await asyncio.to_thread(feed, service.url)

    asyncio.run(run())
    assert {flag["subject"]["reference"] for flag in flags()} == records
    assert len({flag["period"]["start"] for flag in flags()}) == 1


@pytest.mark.parametrize(
    "model",
    [FhirSinkSettings, FhirSourceSettings, SmartSettings, PollSettings, ChannelSettings, ClientTls],
)
def test_every_setting_is_documented(model):
    page = (ROOT / "docs" / "ehr.md").read_text(encoding="utf-8")
    assert [name for name in model.model_fields if not re.search(rf"[`.]{name}[`.]", page)] == []
