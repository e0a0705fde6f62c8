import asyncio
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from support import free_port
from support.mllp import accept, ack, listening, receiver, write_certificates
from wardbeat.engine import Location, Patient, WardbeatError
from wardbeat.engine.cli import build_cli

SIGNAL_MV = np.round(np.sin(np.arange(4375) / 9), 3)


@pytest.fixture
def replay(tmp_path):
    """Replay 17.5 s."""
    path = tmp_path / "strip.csv"
    path.write_text("II\n" + "\n".join(map(str, SIGNAL_MV)))

    def run(url, *options):
        arguments = ["replay", path, "--fs", 250, "--units", "mV", "--to", url, *options]
        return CliRunner().invoke(build_cli(), list(map(str, arguments)), catch_exceptions=False)

    return run


def received(replay, *options, scheme="mllp", **settings):
    async def scenario():
        async with listening(**settings) as intake:
            result = await asyncio.to_thread(
                replay, f"{scheme}://127.0.0.1:{intake.port}", *options
            )
            assert f"in {len(intake.contents)} messages" in result.stdout
            return intake.contents

    return asyncio.run(scenario())


@pytest.mark.parametrize(("speed", "block_s"), [(0, 5), (19, 1)])
def test_a_recording_arrives_whole_and_ends_about_now(replay, speed, block_s):
    began = datetime.now(UTC)
    waveforms = received(replay, "--patient", "P|1", "--ward", "4W", "--bed", 2, "--speed", speed)
    assert {(w.patient, w.location) for w in waveforms} == {
        (Patient("P|1"), Location("4W", None, "2"))
    }
    channels = [waveform.channels[0] for waveform in waveforms]
    np.testing.assert_allclose(np.concatenate([c.samples for c in channels]), SIGNAL_MV, atol=1e-7)
    assert [(c.start - channels[0].start).total_seconds() for c in channels] == [
        *range(0, 18, block_s)
    ]
    end = channels[0].start + timedelta(seconds=17.5)
    assert began - timedelta(seconds=2) < end <= datetime.now(UTC)


@pytest.mark.parametrize(
    ("options", "msh_3"), [([], "WARDBEAT"), (["--sender", "GW|2^b"], r"GW\F\2\S\b")]
)
def test_the_sender_is_named_as_text(replay, options, msh_3):
    waveforms = received(replay, "--bed", 1, "--speed", 0, *options)
    assert {waveform.sender for waveform in waveforms} == {msh_3}


def test_a_given_start_over_tls(replay, tmp_path):
    files = write_certificates(tmp_path)
    options = ["--bed", 1, "--speed", 0, "--start", "2020-02-02T10:00+01:00"]
    options += ["--ca-file", files["ca"], "--cert-file", files["client"]]
    tls = {"cert_file": files["server"], "client_ca_file": files["ca"]}
    first = received(replay, *options, scheme="mllps", tls=tls)[0]
    assert first.channels[0].start == datetime(2020, 2, 2, 9, tzinfo=UTC)


def test_a_passing_refusal_is_retried_and_a_final_one_ends_the_replay(replay):
    def refuse(code):
        return lambda peer, control_id: peer.write(ack(control_id, code, "ERR||||E||||No way"))

    async def scenario():
        async with receiver(accept, refuse("AR"), accept, refuse("AE")) as (port, messages):
            with pytest.raises(WardbeatError, match=r"AE\. No way"):
                await asyncio.to_thread(replay, f"127.0.0.1:{port}", "--bed", 1, "--speed", 0)
            return messages

    messages = asyncio.run(scenario())
    assert len(messages) == 4
    assert messages[1] == messages[2]


@pytest.mark.parametrize(
    ("url", "options", "cause"),
    [
        ("mllp://127.0.0.1:{}", ["--bed", 1], "Cannot connect"),
        ("http://127.0.0.1:{}", ["--bed", 1], "not an MLLP address"),
        ("mllp://127.0.0.1:99999", ["--bed", 1], "not an MLLP address"),
        ("mllp://127.0.0.1:{}", ["--ward", "ICU"], "--patient, --bed"),
        ("mllp://127.0.0.1:{}", ["--bed", 1, "--speed", -1], "--speed"),
        ("mllp://127.0.0.1:{}", ["--bed", 1, "--start", "noon"], "not a time"),
        ("mllp://127.0.0.1:{}", ["--bed", 1, "--start", "recorded"], "does not say when"),
        ("mllp://127.0.0.1:{}", ["--bed", 1, "--ca-file", "ca.pem"], "mllps://"),
    ],
)
def test_bad_input(replay, url, options, cause):
    with pytest.raises(WardbeatError, match=cause):
        replay(url.format(free_port()), *options)
