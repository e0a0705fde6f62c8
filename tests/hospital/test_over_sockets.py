"""Some troubles of each group at once, on one real engine at the pace of real time.

The monitors send a real patient's VF, which must reach the EHR and the pager once.
"""

import asyncio
import os
import signal
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from functools import cache

import wfdb

from hospital.monitors import backfill_messages, live_messages
from hospital.scenario import Scenario, Trouble
from hospital.signals import RATE_HZ
from support import ROOT, free_port, shared
from support.ehr import Ehr, Reply
from support.engine import Engine, is_accepted, kind_of
from support.mllp import ack, connected, fields, receiver

ONSET_S, CRASH_S, DURATION_S = 18, 33, 42
RECORD_ONSET_S = 215

BEDS = {
    "calm": [],
    "second lead flickers": [(8, "lead_flickers", {})],
    "lead dated a year ahead": [(10, "lead_misdated", {"error_s": 365 * 86400})],
    "one message in six is lost": [(0, "loss", {"block_ms": 256, "one_in": 6})],
    "whole-second timestamps": [(0, "whole_second_stamps", {})],
    "clock stepped back": [(26, "clock_step", {"by_s": -5})],
    "backfill": [(20, "backfill", {"age_s": 0, "newest_first": True})],
    "second gateway": [
        (
            4,
            "second_gateway",
            {"offset_s": 2, "sender": "GW2", "source": "spare", "carries": "the same"},
        )
    ],
    "update of a closed visit": [(8, "update", {"visit": "closed"})],
    "account moved": [(8, "account_moves", {})],
    "clinic visit ends": [(8, "other_visit_ends", {"ends_by": "A03", "kind": "O"})],
    "late handover": [(6, "handover", {"by": "A01", "gap_s": 0, "late_s": (4, 0)})],
    "other facility": [(0, "names_facility", {}), (8, "admission_at_other_facility", {})],
    "clock an hour slow": [(0, "wrong_clock", {"by_s": -3600, "changed_hands": False})],
    "refused until the end": [],
}
REFUSED_ROOM = str(400 + len(BEDS))

SETTINGS = """identifier_systems = {{ H = "urn:test:mrn" }}

[sources.spare]
type = "mllp"
host = "127.0.0.1"
port = {spare_port}

[sinks.pager]
type = "acm"
host = "127.0.0.1"
port = {pager_port}
"""
WARD_FILE = """
[wards.4W.plugins]
bradycardia = { enabled = false }
raises = { enabled = true }
unsaveable = { enabled = true }
"""


@cache
def recording_uv():
    ecg_mv = wfdb.rdrecord(str(shared("data", "cudb", "cu01")), 0, 300 * RATE_HZ).p_signal[:, 0]
    return [str(round(1000 * sample)) for sample in ecg_mv]


def real_samples(heart, rhythm, lead, first, count):
    """Each person has another stretch of the rhythm before the VF, and of the VF."""
    first += RATE_HZ * (RECORD_ONSET_S + heart if rhythm == "vf" else 90 + 5 * heart)
    return recording_uv()[first : first + count]


def ward(epoch_s):
    troubles = [
        Trouble(at_s, bed, name, options)
        for bed, its_own in enumerate(BEDS.values())
        for at_s, name, options in [*its_own, (ONSET_S, "vf", {"for_s": DURATION_S})]
    ]
    truth = Scenario(0, len(BEDS), True, tuple(troubles)).truth(
        epoch_s=epoch_s, samples=real_samples
    )
    truth.duration_s = DURATION_S
    return truth


async def send(truth, ports):
    """A connection for each gateway of each bed, and one for ADT."""

    async def send_in_turn(messages):
        async with AsyncExitStack() as stack:
            peers = {}
            for arrives_s, source, raw, _ in sorted(messages):
                if source not in peers:
                    peers[source] = await stack.enter_async_context(connected(ports[source]))
                await asyncio.sleep(truth.epoch_s + arrives_s - time.time())
                assert is_accepted((await peers[source].ask(raw)).decode())

    feeds = [[message for _, message in live_messages(truth, bed)] for bed in truth.beds]
    feeds += [list(backfill_messages(truth, bed)) for bed in truth.beds]
    await asyncio.gather(*map(send_in_turn, [truth.adt, *feeds]))


async def meddle(truth, engine):
    """Switch a detector on in mid-stream, and kill the analysis during the VF."""
    await asyncio.sleep(truth.epoch_s + 6 - time.time())
    await asyncio.to_thread(engine.run, "plugins", "enable", "bradycardia", "--ward", "4W")
    await asyncio.sleep(truth.epoch_s + CRASH_S - time.time())
    for process in engine.family()[1:]:
        os.kill(int(process.name), signal.SIGKILL)


def faulty_plugins(folder):
    metadata = folder / "faulty-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: faulty\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[wardbeat]\nfaulty = hospital.detectors\n")
    return os.pathsep.join([str(folder), str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])


async def play(folder):
    pages, refusing = defaultdict(set), True
    empty_answers = [Reply(200, {"resourceType": "Bundle", "type": "transaction-response"})]

    async def take_page(peer, control_id):
        message = received[-1]
        room = [*fields(message, "PV1")[3].split("^"), ""][1]
        if refusing and room == REFUSED_ROOM:
            return await peer.write(ack(control_id, "AR"))
        if fields(message, "OBX")[5] == "Ventricular fibrillation":
            pages[room].add((fields(message, "OBR")[29], fields(message, "PID")[3].split("^")[0]))
        return await peer.write(ack(control_id))

    def take_bundle(ehr, request):
        is_refused = refusing and f"4W {REFUSED_ROOM} A".encode() in request.body
        if is_refused:
            return Reply(500)
        if b"ventricular_fibrillation" in request.body and empty_answers:
            return empty_answers.pop()
        return ehr.answer(request)

    async def until_alarmed(rooms):
        async with asyncio.timeout(90):
            while not all(pages[room] and vf_flags(ehr.resources("Flag"), room) for room in rooms):
                await asyncio.sleep(0.1)

    async with AsyncExitStack() as stack:
        pager_port, received = await stack.enter_async_context(receiver(*[take_page] * 10_000))
        ehr = stack.enter_context(Ehr())
        ehr.always("POST /fhir", take_bundle)
        spare_port = free_port()
        settings = SETTINGS.format(spare_port=spare_port, pager_port=pager_port)
        engine = stack.enter_context(
            Engine(folder, ehr.url, settings, PYTHONPATH=faulty_plugins(folder))
        )
        (folder / "wards.toml").write_text(WARD_FILE)
        engine.run("wards", "import", "wards.toml", "--reason", "a test")

        truth = ward(epoch_s=int(time.time()) + 2)
        ports = {"monitors": engine.mllp_port, "adt": engine.mllp_port, "spare": spare_port}
        await asyncio.gather(send(truth, ports), meddle(truth, engine))
        await until_alarmed([bed.room for bed in truth.beds[:-1]])
        refusing = False
        await until_alarmed([REFUSED_ROOM])
        await asyncio.to_thread(engine.settle)
        return truth, ehr.resources("Flag"), pages


def vf_flags(flags, room):
    return [
        flag
        for flag in flags
        if kind_of(flag) == "ventricular_fibrillation"
        and any(each.get("valueString") == f"4W {room} A" for each in flag["extension"])
    ]


def test_real_vf_reaches_the_ehr_and_the_pager_once_and_on_the_right_patient(tmp_path):
    recording_uv()
    truth, flags, pages = asyncio.run(play(tmp_path))
    right, charted, paged = {}, {}, {}
    for name, bed in zip(BEDS, truth.beds, strict=True):
        right[name] = [bed.occupant(ONSET_S).id_at(DURATION_S)]
        subjects = [flag["subject"] for flag in vf_flags(flags, bed.room)]
        charted[name] = [subject.get("identifier", {}).get("value") for subject in subjects]
        paged[name] = [patient for _, patient in pages[bed.room]]
    assert charted == right
    assert paged == right
    kinds = {kind_of(flag) for flag in flags}
    assert {"duplicate_feed", "clock_skew", "plugin_failed"} <= kinds
    assert not {"asystole", "pause", "extreme_bradycardia", "lead_off"} & kinds
