"""Fuzz the FHIR reader. Needs `pip install atheris`.

PYTHONPATH=tests python tests/fhir/fuzz.py CORPUS_FOLDER -max_total_time=600
"""

import json
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["wardbeat"]):
    from support.fhir_findings import START
    from support.fhir_waveforms import as_observation, bundle, mdc, observation, to_xml
    from wardbeat.adapters.fhir.reader import read_message
    from wardbeat.engine import Channel, Location, Patient, WardbeatError, Waveform


def seeds():
    lead = Channel("ecg", "II", 250, START, np.array([0.5, np.nan], np.float32))
    focus = {"focus": {"reference": "Observation/1"}}
    yield as_observation(Waveform((lead,), Location("4W", "1", "A"), Patient("7", "HOSP")))
    yield observation("1 E -3.5e1 U", code=mdc("131329", "131330"), sampled={"dimensions": 2})
    yield observation(sampled={"offsets": "0 4 8 16", "intervalUnit": "ms", "codeMap": "u"})
    yield bundle(observation(), observation(effectiveDateTime="2024-05-01T12:00:00.016Z"))
    yield bundle({"resourceType": "SubscriptionStatus", "notificationEvent": [focus]})


def read(raw):
    with suppress(WardbeatError):
        for waveform in (each for decoded in read_message(raw) for each in decoded.contents()):
            assert not any(np.isinf(channel.samples).any() for channel in waveform.channels)


if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"{number}.json").write_text(json.dumps(seed))
        (corpus / f"{number}.xml").write_bytes(to_xml(seed))
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
