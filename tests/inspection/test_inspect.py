import json

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from support import shared
from support.dialects import DIALECTS, mindray, waveform
from wardbeat.engine import WardbeatError
from wardbeat.engine.cli import build_cli


def inspect(*arguments, **options):
    return CliRunner().invoke(build_cli(), ["inspect", *map(str, arguments)], **options)


@pytest.fixture
def saved(tmp_path):
    def save(raw, name="message.hl7"):
        (tmp_path / name).write_bytes(raw)
        return tmp_path / name

    return save


def test_json_has_the_promised_shape(saved):
    result = inspect(saved(mindray(waveform([0.1221, float("nan")], rate_hz=100))), "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["patient"], found["ward"], found["bed"]) == (
        0,
        "P1",
        "ICU",
        "1",
    )
    assert found["channels"][0] == {
        "kind": "ecg",
        "name": "II",
        "rate_hz": 100.0,
        "unit": "mV",
        "start": "2026-03-01T08:00:00+00:00",
        "samples": [0.1221, None],
    }
    assert found["channels"][1]["kind"] == "pleth"


@pytest.mark.parametrize(
    ("name", "lead", "first_mv"),
    [
        ("hl7v2/wcm-mindray-egateway-12lead.hl7", "II", -0.058608),
        ("hl7v2/wcm-karolinska-float-mv.hl7", "II", 1.0498),
        ("fhir/r4-apple-healthkit-ecg.json", "I", -0.104555),
        ("fhir/r4-pocd-ecg.xml", "III", 0),
        ("fhir/aecg-hl7-example.xml", "I", -0.005),
    ],
)
def test_every_format_is_told_by_its_content(saved, name, lead, first_mv):
    result = inspect(saved(shared("wire", "samples", name).read_bytes(), "capture.txt"), "--json")
    channels = {channel["name"]: channel for channel in json.loads(result.stdout)["channels"]}
    assert result.exit_code == 0
    assert channels[lead]["samples"][0] == pytest.approx(first_mv, abs=1e-5)


def test_every_sample_is_shown_or_refused_with_a_cause():
    for path in shared("wire", "samples").glob("*/*"):
        result = inspect(path)
        assert isinstance(result.exception, WardbeatError) or "running engine" in result.stdout, (
            path
        )


def test_the_setting_that_it_names_makes_a_message_readable(saved):
    path = saved(DIALECTS["xh80x"].write(waveform()))
    refused = inspect(path, "--json")
    assert json.loads(refused.stdout)["channels"][0]["unit"] is None
    assert 'channels.ecg.scale = "2.44 uV"' in str(refused.exception)

    table = '[sources.old]\ntype = "mllp"\nchannels.ecg.scale = "1 uV"\nuntimed = "arrival"\n'
    table += 'default_location = { ward = "ICU", bed = "1" }'
    config = saved(table.encode(), "site.toml")
    found = json.loads(inspect(path, "--json", "--source", "old", "--config", config).stdout)
    assert (found["accepted"], found["channels"][0]["samples"]) == (True, [0.1, -0.2, 0.3])
    assert "Choose from: old" in str(inspect(path, "--source", "new", "--config", config).exception)


def test_a_readable_signal_without_an_owner_is_shown_with_a_warning(saved):
    result = inspect(saved(mindray(waveform()).replace(b"P1", b"").replace(b"^^1", b"")), "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["patient"], found["accepted"]) == (0, None, False)
    assert "neither a patient nor a bed" in found["warnings"][-1]


def test_a_rate_that_the_engine_refuses_is_an_error(saved):
    result = inspect(saved(mindray(waveform()).replace(b"|250|", b"|9|")))
    assert "sampled at 9 Hz" in str(result.exception)


def test_several_messages_from_standard_input_give_a_line_each():
    raw = b"".join(mindray(waveform(patient=patient)) for patient in "AB")
    lines = inspect("-", "--json", input=raw).stdout.splitlines()
    assert [json.loads(line)["patient"] for line in lines] == ["A", "B"]


def test_text_stays_text(saved):
    shown = inspect(saved(mindray(waveform(patient="[red]\\X1B\\[2J")))).stdout
    assert "Patient   [red]?[2J" in shown
    assert "analyse II" in shown


def test_plot(saved, tmp_path):
    path = saved(mindray(waveform()).replace(b"MDC_PULS_OXIM_PLETH", b"$\\x_$"))
    assert inspect(path, "--plot", tmp_path / "plot.png").exit_code == 0
    assert imread(tmp_path / "plot.png").std() > 0
    assert ".png" in str(inspect(path, "--plot", tmp_path / "plot.doc").exception)
    assert "Cannot write" in str(inspect(path, "--plot", tmp_path / "no" / "p.png").exception)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [(b"", "empty"), (b"time,II\n", "analyze"), (b"MSH|^", "delimiters"), (b"{", "JSON")],
)
def test_what_is_no_message(saved, raw, cause):
    error = inspect(saved(raw)).exception
    assert isinstance(error, WardbeatError)
    assert cause in str(error)


def test_a_missing_file(tmp_path):
    assert "No such file" in str(inspect(tmp_path / "absent.hl7").exception)
