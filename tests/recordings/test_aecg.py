from datetime import UTC, datetime

import numpy as np
import pytest

from support import shared
from support.recordings import assert_same, read, real_ecg
from wardbeat.adapters.recordings.readers.aecg import read_aecg
from wardbeat.engine import WardbeatError


def sequence_set(lead, samples_mv, head_ms):
    digits = " ".join(str(round(value * 200) - 20) for value in samples_mv)
    return f"""<component><sequenceSet>
      <component><sequence><code code="TIME_RELATIVE"/>
        <value><head value="{head_ms}" unit="ms"/><increment value="4" unit="ms"/></value>
      </sequence></component>
      <component><sequence><code code="MDC_ECG_LEAD_{lead}"/>
        <value><origin value="0.1" unit="mV"/><scale value="5" unit="uV"/>
        <digits>{digits}</digits></value>
      </sequence></component>
    </sequenceSet></component>"""


def document(*sets):
    return f"""<AnnotatedECG xmlns="urn:hl7-org:v3"><component><series><code code="RHYTHM"/>
      <effectiveTime><low value="20240501120000+0200"/></effectiveTime>{"".join(sets)}
    </series></component></AnnotatedECG>"""


def test_the_standards_example():
    decoded = read_aecg(shared("wire", "samples", "fhir", "aecg-hl7-example.xml").read_bytes())
    names = [channel.name for channel in decoded.channels]
    assert names == ["I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "III", "aVR", "aVL", "aVF"]
    assert {(c.rate_hz, len(c.samples), c.unit) for c in decoded.channels} == {(500, 5000, "mV")}
    assert_same(decoded.channels[0].samples[:3], [-0.005] * 3)
    assert decoded.channels[0].start.isoformat().startswith("2002-11-22T09:10:00")
    assert decoded.patient.id == "SBJ-123"
    assert not decoded.continuous
    assert ["time zone" in warning for warning in decoded.warnings] == [True]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_leads_recorded_in_turn_keep_their_places(tmp_path, encoding):
    first, second = real_ecg()[:, :500]
    path = tmp_path / "a.xml"
    path.write_text(
        document(sequence_set("II", first, 0), sequence_set("V1", second, 2000)), encoding
    )
    recording, samples = read(path)
    assert recording.start == datetime(2024, 5, 1, 10, tzinfo=UTC)
    assert_same(samples["II"], np.r_[first, np.full(500, np.nan)])
    assert_same(samples["V1"], np.r_[np.full(500, np.nan), second])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<Annot", '<!DOCTYPE a [<!ENTITY e "x">]><Annot', "entities"),
        ("</AnnotatedECG>", "", "cannot be read"),
        ("AnnotatedECG", "Observation", "not an HL7 aECG"),
        ("RHYTHM", "REPRESENTATIVE_BEAT", "no rhythm waveform"),
        ('"uV"', '"counts"', "no unit of voltage"),
        ('increment value="4"', 'increment value="0"', "not above zero"),
        ('scale value="5"', "scale", "no number for its scale"),
        ("<digits>", "<digits>x ", "not numbers"),
        ("20240501", "20241301", "no valid time"),
    ],
)
def test_a_bad_document_is_explained(old, new, cause):
    text = document(sequence_set("II", [0, 1], 0)).replace(old, new)
    with pytest.raises(WardbeatError, match=cause):
        read_aecg(text.encode())
