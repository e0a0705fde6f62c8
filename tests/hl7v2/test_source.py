import asyncio
import ctypes
import socket
import struct
import subprocess
import sys
from contextlib import AsyncExitStack, suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import pytest
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from support import shared
from support.dialects import DIALECTS, message, mindray, waveform
from support.mllp import connected, fields, framed, listening, until, write_certificates
from support.peers import send_with_medplum
from wardbeat.adapters.common.tls import ClientTls
from wardbeat.adapters.hl7v2 import listener
from wardbeat.adapters.hl7v2.client import MllpClient
from wardbeat.adapters.hl7v2.source import MllpSettings, MllpSource
from wardbeat.engine import IntakeUnavailable, RetryLater, WardbeatError

GOOD = mindray(waveform(patient="SECRET77"))
BAD = GOOD.replace(b"|82^", b"|eighty^")


def exchange(stream, **settings):
    """Send bytes, close, and return the intake and every answer."""

    async def scenario():
        async with listening(**settings) as intake, connected(intake.port) as peer:
            await peer.write(stream)
            peer.writer.write_eof()
            return intake, [answer[1:] for answer in (await peer.rest()).split(b"\x1c\r")[:-1]]

    return asyncio.run(scenario())


def codes(answers):
    return [fields(answer, "MSA")[1] for answer in answers]


@pytest.mark.parametrize(
    ("modes", "setting", "for_good", "for_bad"),
    [
        ("|", "auto", ["AA"], ["AE"]),
        ("AL|NE", "auto", ["CA"], ["CE"]),
        ("AL|", "auto", ["CA"], ["CE"]),
        ("NE|AL", "auto", ["AA"], ["AE"]),
        ("AL|AL", "auto", ["CA", "AA"], ["CE"]),
        ("ER|NE", "auto", [], ["CE"]),
        ("SU|ER", "auto", ["CA"], ["AE"]),
        ("NE|NE", "auto", [], []),
        ("AL|NE", "original", ["AA"], ["AE"]),
        ("NE|NE", "commit", ["CA"], ["CE"]),
        ("AL|AL", "never", [], []),
    ],
)
def test_acknowledgement_modes(modes, setting, for_good, for_bad):
    stream = (framed(GOOD) + framed(BAD)).replace(b"AL|NE", modes.encode())
    intake, answers = exchange(stream, acknowledge=setting)
    assert codes(answers) == for_good + for_bad
    assert (len(intake.accepted), len(intake.rejected)) == (1, 1)


def test_an_acknowledgement_is_valid_and_addressed_to_the_sender():
    sent = BAD.replace(b"MONITOR||||", b"MON^1^ISO|WARD|US|HOSP|").replace(b"|1|P", b"|a\\F\\b|P")
    intake, [answer] = exchange(framed(sent))
    assert parse_message(answer.decode(), VALIDATION_LEVEL.STRICT).validate()
    assert fields(answer, "MSH")[3:7] == ["US", "HOSP", "MON^1^ISO", "WARD"]
    assert fields(answer, "MSA")[1:] == ["CE", "a\\F\\b"]
    assert "Sample 1 of channel II is not a number" in fields(answer, "ERR")[8]
    assert intake.rejected[0][0] == sent


@pytest.mark.parametrize(
    ("sent", "code", "condition"),
    [
        (message(kind="ORM^O01"), "CR", "200"),
        (message(kind="ORM^O01", modes=""), "AR", "200"),
        (message(kind="ADT^A99"), "CR", "201"),
        (message().replace(b"|P|", b"|T|"), "CR", "202"),
        (message().replace(b"2.6", b"3.0"), "CR", "203"),
        (b"hello", "AE", "100"),
        (b"", "AE", "100"),
    ],
)
def test_what_is_not_ours_is_rejected_and_the_connection_stays_up(sent, code, condition):
    _, answers = exchange(framed(sent) + framed(GOOD), processing_ids=["P"])
    assert codes(answers) == [code, "CA"]
    assert fields(answers[0], "ERR")[3].startswith(condition)


def test_an_acknowledgement_is_not_acknowledged():
    _, answers = exchange(framed(message("MSA|CA|1", kind="ACK")) + framed(GOOD))
    assert codes(answers) == ["CA"]


def test_pipelined_frames_are_stored_together_and_answered_in_order_only_when_durable():
    kinds = [GOOD, BAD, message("PID|||P", kind="ADT^A01", sent="202603010800+0000")] * 5
    sent = [raw.replace(b"|1|P|", b"|%d|P|" % number) for number, raw in enumerate(kinds)]

    async def scenario():
        async with listening() as intake, connected(intake.port) as peer:
            intake.durable.clear()
            await peer.write(b"".join(map(framed, sent)))
            first_answer = asyncio.create_task(peer.receive())
            await until(lambda: intake.waiting == len(sent))
            assert not first_answer.done()
            intake.durable.set()
            return intake, [await first_answer, *[await peer.receive() for _ in sent[1:]]]

    intake, answers = asyncio.run(scenario())
    assert [fields(answer, "MSA")[2] for answer in answers] == list(map(str, range(15)))
    assert codes(answers) == ["CA", "CE", "CA"] * 5
    assert intake.accepted == [raw for raw in sent if b"eighty" not in raw]


def test_a_flood_is_taken_a_batch_at_a_time():
    async def scenario():
        async with listening() as intake, connected(intake.port) as peer:
            intake.durable.clear()
            peer.writer.write(framed(message()) * 1000)
            await until(lambda: intake.waiting)
            async with connected(intake.port) as other:
                await other.write(framed(GOOD))
                await until(lambda: intake.waiting > 128)
                assert intake.waiting == 129
                intake.durable.set()
                assert codes([await peer.receive() for _ in range(1000)]) == ["CA"] * 1000

    asyncio.run(scenario())


@pytest.mark.parametrize(("modes", "code"), [(b"AL|NE", "CE"), (b"|", "AR")])
def test_nothing_is_called_safe_while_the_journal_is_unavailable(modes, code):
    async def scenario():
        async with listening() as intake, connected(intake.port) as peer:
            intake.failure = IntakeUnavailable("The disk is full.")
            refusal = await peer.ask(GOOD.replace(b"AL|NE", modes))
            intake.failure = None
            return refusal, await peer.ask(GOOD)

    answers = asyncio.run(scenario())
    assert codes(answers) == [code, "CA"]
    assert fields(answers[0], "ERR")[8] == "The disk is full."


def test_a_frame_that_trickles_in_delays_no_other_connection():
    async def scenario():
        async with (
            listening() as intake,
            connected(intake.port) as slow,
            connected(intake.port) as other,
        ):
            stream = framed(GOOD)
            for first, stop in pairwise([0, 1, 50, -2, -1]):
                await slow.write(stream[first:stop])
                assert codes([await other.ask(GOOD)]) == ["CA"]
            await slow.write(stream[-1:])
            return await slow.receive()

    assert codes([asyncio.run(scenario())]) == ["CA"]


def test_stray_bytes_and_unterminated_frames_are_reported_and_name_no_patient(caplog):
    cut = b"\x0b" + GOOD
    intake, answers = exchange(GOOD + cut + framed(GOOD) + framed(BAD) + cut)
    assert codes(answers) == ["CA", "CE"]
    assert [raw for raw, reason in intake.rejected if "unterminated" in reason] == [GOOD, GOOD]
    assert "outside any frame" in intake.warnings
    assert "unterminated" in intake.warnings
    assert intake.warnings.count("unterminated") == 1
    assert "SECRET77" not in caplog.text + intake.warnings + str([r for _, r in intake.rejected])


def test_a_frame_that_never_ends_times_out_but_an_idle_connection_stays():
    async def scenario():
        async with (
            listening(frame_timeout_s=0.1) as intake,
            connected(intake.port) as idle,
            connected(intake.port) as stuck,
        ):
            await idle.ask(GOOD)
            await stuck.write(b"\x0b" + GOOD)
            assert await stuck.rest() == b""
            assert "unterminated" in intake.rejected[0][1]
            assert codes([await idle.ask(GOOD)]) == ["CA"]

    asyncio.run(scenario())


def test_an_idle_connection_is_closed_if_so_configured():
    async def scenario():
        async with listening(idle_timeout_s=0.05) as intake, connected(intake.port) as peer:
            return await peer.rest()

    assert asyncio.run(scenario()) == b""


def test_an_oversized_frame_is_refused_and_the_next_is_read():
    intake, answers = exchange(
        framed(GOOD + b"NTE|" * 500_000) + framed(GOOD), max_frame_bytes=4096
    )
    assert codes(answers) == ["CE", "CA"]
    assert "max_frame_bytes" in fields(answers[0], "ERR")[8]
    assert len(intake.rejected[0][0]) == 4096


def test_unfinished_frames_share_one_allowance_that_ordinary_messages_do_not_need():
    async def scenario():
        async with listening(max_frame_bytes=2**20) as intake, AsyncExitStack() as stack:
            peers = [await stack.enter_async_context(connected(intake.port)) for _ in range(8)]
            for hoarder in peers[1:]:
                await hoarder.write(b"\x0b" + GOOD + b"x" * 1_000_000)
            await until(lambda: intake.rejected)
            assert "too large" in intake.rejected[0][1]
            assert codes([await peers[0].ask(GOOD)]) == ["CA"]

    asyncio.run(scenario())


def test_a_sender_that_reads_no_answers_is_cut_off_and_reported():
    # Each answer echoes the long name, which soon fills the socket's buffers.
    flood = framed(message(sender="x" * 1000)) * 100

    async def scenario():
        async with listening(frame_timeout_s=1) as intake, connected(intake.port) as peer:
            peer.writer.transport.pause_reading()
            with suppress(ConnectionError):
                while not intake.warnings:
                    await peer.write(flood)
                    await asyncio.sleep(0)
            return intake.warnings

    assert "does not read its acknowledgements" in asyncio.run(scenario())


def test_a_warning_is_shown_once_and_the_message_is_accepted():
    intake, answers = exchange(framed(DIALECTS["karolinska"].write(waveform())) * 3)
    assert codes(answers) == ["AA"] * 3
    assert intake.warnings.count("no time zone") == 1


def test_the_allow_list():
    async def scenario():
        async with listening(allow=["127.0.0.2/31"]) as intake:
            async with connected(intake.port) as stranger:
                assert await stranger.rest() == b""
            async with connected(intake.port, local_addr=("127.0.0.2", 0)) as monitor:
                return intake, await monitor.ask(GOOD)

    intake, answer = asyncio.run(scenario())
    assert codes([answer]) == ["CA"]
    assert "127.0.0.1" in intake.warnings


def test_at_the_connection_limit_a_mute_peer_gives_way_and_a_working_one_does_not():
    async def scenario():
        async with (
            listening(max_connections=1) as intake,
            connected(intake.port) as mute,
            connected(intake.port) as monitor,
        ):
            await monitor.ask(GOOD)
            assert await mute.rest() == b""
            async with connected(intake.port) as extra:
                assert await extra.rest() == b""
            assert "Raise max_connections" in intake.warnings
            assert codes([await monitor.ask(GOOD)]) == ["CA"]

    asyncio.run(scenario())


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's socket filters")
def test_a_half_open_connection_is_found_and_gives_way(monkeypatch):
    monkeypatch.setattr(listener, "_KEEPALIVE", dict.fromkeys(listener._KEEPALIVE, 1))
    attach_filter, drop_all = 26, ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))

    async def is_answered(port):
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            async with connected(port) as peer:
                return codes([await peer.ask(GOOD)]) == ["CA"]

    async def scenario():
        async with listening(max_connections=1) as intake, connected(intake.port) as vanishing:
            await vanishing.ask(GOOD)
            assert not await is_answered(intake.port)
            # As after a pulled cable: it hears nothing more, so it neither answers nor closes.
            own = vanishing.writer.get_extra_info("socket")
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            program = struct.pack("HP", 1, ctypes.addressof(drop_all))
            own.setsockopt(socket.SOL_SOCKET, attach_filter, program)
            async with asyncio.timeout(30):
                while not await is_answered(intake.port):
                    await asyncio.sleep(0.1)

    asyncio.run(scenario())


def test_tls_with_client_certificates(tmp_path):
    files = write_certificates(tmp_path)
    server = {"cert_file": files["server"], "client_ca_file": files["ca"]}

    async def send(port, tls):
        async with MllpClient("127.0.0.1", port, tls=tls and tls.context()) as client:
            return await client.send(GOOD)

    async def scenario():
        async with listening(tls=server) as intake:
            for wrong in (
                None,
                ClientTls(ca_file=files["ca"]),
                ClientTls(cert_file=files["client"]),
            ):
                with pytest.raises(RetryLater):
                    await send(intake.port, wrong)
            await send(intake.port, ClientTls(ca_file=files["ca"], cert_file=files["client"]))
            return intake

    intake = asyncio.run(scenario())
    assert intake.accepted == [GOOD]
    assert "TLS handshake" in intake.warnings


def test_blocks_without_times_are_laid_end_to_end():
    dialect = DIALECTS["xh80x"]
    before = datetime.now(UTC)
    intake, _ = exchange(framed(dialect.write(waveform([0.5] * 250))) * 3, **dialect.settings)
    starts = [each.channels[0].start for each in intake.contents]
    assert before <= starts[0] + timedelta(seconds=1) <= datetime.now(UTC)
    assert [later - earlier for earlier, later in pairwise(starts)] == [timedelta(seconds=1)] * 2


def test_a_kept_message_is_read_again_with_new_settings():
    raw = GOOD.replace(b"131330^MDC_ECG_ELEC_POTL_II^MDC", b"9^^99X")
    with pytest.raises(WardbeatError, match=r'channels\."9"'):
        MllpSource("m", MllpSettings()).decode(raw)
    [found] = MllpSource("m", MllpSettings(channels={"9": {"name": "V1"}})).decode(raw)
    assert found.channels[0].name == "V1"


def test_check_tests_the_port_and_the_certificate(tmp_path):
    def check(**settings):
        return MllpSource("m", MllpSettings(**settings)).check()

    async def scenario():
        assert "mllp://127.0.0.1:" in await check(port=0)
        with pytest.raises(WardbeatError, match="Cannot load"):
            await check(port=0, tls={"cert_file": tmp_path / "absent.pem"})
        async with listening() as intake:
            with pytest.raises(WardbeatError, match="already in use"):
                await check(port=intake.port)

    asyncio.run(scenario())


def test_independent_clients():
    folder = shared("wire", "samples", "hl7v2")
    files = [folder / "wcm-mindray-egateway-12lead.hl7", folder / "adt-a02-hl7-spec.hl7"]

    def send_with_python_hl7(port):
        command = [Path(sys.executable).with_name("mllp_send"), "--loose", "-p", str(port)]
        return [subprocess.check_output([*command, "-f", file, "127.0.0.1"]) for file in files]

    async def scenario():
        async with listening() as intake:
            answers = await asyncio.to_thread(send_with_python_hl7, intake.port)
            return intake, answers + await asyncio.to_thread(send_with_medplum, intake.port, *files)

    intake, answers = asyncio.run(scenario())
    for answer, expected in zip(answers, ["MSA|CA|24", "MSA|AA|000001"] * 2, strict=True):
        assert expected in str(answer)
    assert [item.patient.id for item in intake.contents] == ["TEST0001", "191919"] * 2
    for content in (intake.contents[0], intake.contents[2]):
        assert [each.kind for each in content.channels] == [*["ecg"] * 12, "pressure", "pleth"]
