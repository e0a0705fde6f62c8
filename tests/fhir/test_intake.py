"""The three ways in, through a real HTTP server and an intake that only takes notes."""

import asyncio
import json
import socket
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import pytest
import uvicorn
from fastapi import FastAPI

from support import shared, wait_for
from support.ehr import Ehr, Reply
from support.fhir_findings import MRN, at, fibrillation
from support.fhir_waveforms import bundle, encounter, observation, to_xml
from support.intake import RecordingIntake
from support.peers import validation_faults
from wardbeat.adapters.fhir import resources, routes, wardbeat_routes
from wardbeat.adapters.fhir.source import FhirSource, FhirSourceSettings
from wardbeat.engine import Location, Patient, User, WardbeatError

USERS = {
    "of-a-feed": User("patches", "feed", None),
    "of-one-ward": User("patches", "feed", frozenset({"4w"})),
    "of-an-admin": User("root", "admin", None),
}
QUICKLY = {"query": "status=final", "every_s": 0.02, "page_size": 3}


def firsts(notes):
    return [int(waveform.channels[0].samples[0]) for waveform in notes.contents]


@contextmanager
def running(cursor=None, **settings):
    """Yields the source, its notes and a client that shows a feed's token."""
    source, notes = FhirSource("wearables", FhirSourceSettings(**settings)), RecordingIntake(cursor)

    async def user_of(token):
        return USERS.get(token)

    async def serve():
        task = asyncio.create_task(source.run(notes))
        await server.serve([listener])
        task.cancel()
        await asyncio.wait([task])

    app = FastAPI()
    wardbeat_routes(app, SimpleNamespace(sources={source.name: source}, user_of=user_of))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client = httpx.Client(
            base_url=f"http://127.0.0.1:{listener.getsockname()[1]}",
            headers=bearer("of-a-feed"),
            transport=httpx.HTTPTransport(verify=False),  # plain HTTP: spare loading certificates
            timeout=60,
        )
        thread = threading.Thread(target=asyncio.run, args=[serve()])
        thread.start()
        try:
            with client:
                yield source, notes, client
        finally:
            server.should_exit = True
            thread.join()


def bearer(token):
    return {"authorization": f"Bearer {token}"}


def piece(number, **fields):
    """Known by its first sample, and too far from the others to be joined to them."""
    return observation(f"{number} 0 0 0", effectiveDateTime=at(number).isoformat(), **fields)


def id_only(*urls):
    status = {
        "resourceType": "SubscriptionStatus",
        "type": "event-notification",
        "notificationEvent": [{"focus": {"reference": url}} for url in urls],
    }
    return bundle(status, *({"fullUrl": url} for url in urls), type="subscription-notification")


def polls(ehr):
    return sum(str(request).startswith("GET /fhir/Observation?") for request in ehr.requests)


def wait_for_another_poll(ehr):
    before = polls(ehr)
    wait_for(lambda: polls(ehr) > before + 8)


def test_observations_are_posted_or_put_as_json_or_xml():
    with running() as (source, notes, client):
        answers = [
            client.post("/fhir/Observation", json=piece(1)),
            client.put("/fhir/Observation/abc", content=to_xml(piece(2))),
            client.post("/fhir", json=bundle(piece(3), piece(4), type="transaction")),
            client.post("/fhir/Bundle", json=bundle(bundle(piece(5)))),
        ]
    assert [answer.status_code for answer in answers] == [200] * 4
    assert firsts(notes) == [1, 2, 3, 4, 5]
    assert source.decode(notes.accepted[1])[0].channels[0].samples[0] == 2


def test_only_a_feeds_token_or_the_sources_own_gets_in(monkeypatch):
    monkeypatch.setenv("FEED_TOKEN", "its-own")
    expected = {
        "its-own": 200,
        "of-a-feed": 200,
        "of-an-admin": 403,
        "of-one-ward": 403,
        "its": 401,
    }
    with running(token={"env": "FEED_TOKEN"}) as (_, notes, client):
        for token, status in expected.items():
            assert client.post("/fhir", json=piece(1), headers=bearer(token)).status_code == status
        assert client.get("/fhir/Observation").status_code == 405
        del client.headers["authorization"]
        for method, path in [("POST", "/fhir"), ("PUT", "/fhir/metadata"), ("GET", "/fhir/Flag")]:
            assert client.request(method, path, json=piece(1)).status_code == 401
        assert client.get("/fhir/metadata").json()["resourceType"] == "CapabilityStatement"
    assert (len(notes.contents), notes.rejected) == (2, [])


def test_a_feed_of_one_ward_may_send_that_wards_signal():
    with running(default_ward="4W") as (_, notes, client):
        client.post("/fhir", json=piece(1), headers=bearer("of-one-ward"))
    assert notes.contents[0].location == Location("4W")


def test_one_bad_observation_costs_the_others_nothing_except_in_a_transaction():
    def send(type):
        notes.contents.clear()
        answer = client.post("/fhir", json=bundle(piece(1), piece(2, unit=None), type=type))
        answers.append(answer.json())
        return answer.status_code, firsts(notes)

    answers = []
    with running() as (_, notes, client):
        assert send("batch") == (200, [1])
        assert send("collection") == (400, [1])
        assert send("transaction") == (400, [])
        answers += [client.get("/fhir/metadata").json(), client.post("/fhir").json()]
    assert [entry["response"]["status"][:3] for entry in answers[0]["entry"]] == ["200", "400"]
    assert "channels.ecg.unit" in answers[2]["issue"][0]["diagnostics"]
    assert len(notes.rejected) == 4
    assert validation_faults(answers) == []


def test_a_warning_reaches_the_sender_and_the_status():
    with running() as (_, notes, client):
        answer = client.post("/fhir", json=observation("0 900 0 -400"))
        assert "likely uV" in answer.text
        assert "likely uV" in notes.problem


def test_what_cannot_be_stored_is_not_acknowledged():
    with running() as (_, notes, client):
        notes.room = 0
        answer = client.post("/fhir", json=piece(1))
    assert (answer.status_code, answer.headers["retry-after"]) == (503, "5")


def test_a_body_past_the_limit_is_refused_whether_or_not_it_says_so(monkeypatch):
    monkeypatch.setattr(routes, "MAX_BYTES", 1000)
    with running() as (_, notes, client):
        for content in (b" " * 2000, iter([b" " * 600] * 2)):
            assert client.post("/fhir", content=content).status_code == 413
        assert client.post("/fhir", json=piece(1)).status_code == 200
    assert len(notes.rejected) == 2


def test_notifications_without_signal_are_acknowledged():
    files = sorted(shared("wire", "samples", "fhir").glob("r5-subscription-*"))
    with running() as (_, notes, client):
        statuses = [client.post("/fhir/hook", content=f.read_bytes()).status_code for f in files]
    assert (statuses, notes.contents, notes.rejected) == ([200] * 4, [], [])


def test_an_id_only_notification_is_fetched_and_kept_whole():
    with Ehr() as ehr, running(server={"url": ehr.url}) as (source, notes, client):
        first, second = (ehr.store.put(piece(number)) for number in (1, 2))
        focus = {"name": "focus", "valueReference": {"reference": second}}
        parameters = {"resourceType": "Parameters", "parameter": [{"part": [focus]}]}
        client.post("/fhir", json=id_only(f"{ehr.url}/{first}"))
        client.post("/fhir", json=bundle(parameters, type="history"))
        ehr.always("GET", Reply(500))
        assert client.post("/fhir", json=id_only(first)).status_code == 503
    assert firsts(notes) == [1, 2]
    assert notes.contents[0].patient == Patient("p1", f"{ehr.url}/Patient")
    assert source.decode(notes.accepted[0])[0].channels[0].samples[0] == 1


def test_references_are_followed_only_on_the_configured_server(ehr):
    with Ehr() as elsewhere, running(server={"url": ehr.url}) as (_, notes, client):
        reference = elsewhere.store.put(piece(1))
        urls = [
            f"{elsewhere.url}/{reference}",
            f"{ehr.url}x/{reference}",
            f"{ehr.url}/../{reference}",
            f"{ehr.url}/Observation/..",
        ]
        for url in urls:
            assert client.post("/fhir", json=id_only(url)).status_code == 200
        client.post("/fhir", json=piece(2, encounter={"reference": f"{elsewhere.url}/Encounter/1"}))
    assert (elsewhere.requests, ehr.requests, firsts(notes)) == ([], [], [2])
    assert ["server.url" in reason for reason in notes.reasons] == [True] * 4


def test_patient_and_ward_are_read_from_the_server_once(ehr):
    record = ehr.add_patient("42", MRN, name=[{"family": "Nightingale"}])
    ward = ehr.store.put({"resourceType": "Location", "name": "4W"})
    stay = ehr.store.put(encounter("e", {"reference": ward}))
    links = {"subject": {"reference": record}, "encounter": {"reference": stay}}
    with running(server={"url": ehr.url}, patient_system=MRN) as (source, notes, client):
        for number in (1, 2):
            client.post("/fhir", json=piece(number, **links))
    [again] = source.decode(notes.accepted[1])
    assert (again.patient, again.location) == (Patient("42", MRN), Location("4W"))
    assert len(ehr.requests) == 3
    assert b"Nightingale" not in notes.accepted[1]


def test_signal_is_taken_although_its_encounter_cannot_be_read(ehr):
    ehr.always("GET", Reply(503))
    with running(server={"url": ehr.url}) as (_, notes, client):
        client.post("/fhir", json=piece(1, encounter={"reference": "Encounter/e"}))
        assert firsts(notes) == [1]
        assert "ward and bed are unknown" in notes.problem


def test_polling_pages_takes_each_once_and_carries_on_from_its_cursor(ehr):
    def add(number, minutes_ago, **fields):
        updated = datetime.now(UTC) - timedelta(minutes=minutes_ago)
        ehr.store.put(piece(number, meta={"lastUpdated": updated.isoformat()}, **fields))

    add(99, 120)
    for number in range(1, 9):
        add(number, 30 - number, unit=None if number == 4 else "mV")
    ehr.store.put(resources.observation(fibrillation(), {"reference": "Patient/p1"}))
    with running(server={"url": ehr.url}, poll=QUICKLY) as (_, first_run, _):
        wait_for_another_poll(ehr)
    assert (firsts(first_run), len(first_run.rejected)) == ([1, 2, 3, 5, 6, 7, 8], 1)

    add(9, 1)
    with running(first_run.stored_cursor, server={"url": ehr.url}, poll=QUICKLY) as (_, notes, _):
        wait_for_another_poll(ehr)
    assert firsts(notes) == [8, 9]  # the engine knows 8 for a repeat


def test_polling_loses_nothing_to_a_slow_commit_an_outage_or_a_full_disk(ehr):
    with running(server={"url": ehr.url}, poll=QUICKLY) as (_, notes, _):
        before = datetime.now(UTC) - timedelta(seconds=1)
        ehr.store.put(piece(1, meta={"lastUpdated": (before + timedelta(seconds=1)).isoformat()}))
        wait_for(lambda: notes.contents)
        ehr.always("GET", Reply(503))
        wait_for(lambda: "503" in (notes.problem or ""))
        notes.room = 0
        ehr.store.put(piece(2, meta={"lastUpdated": before.isoformat()}))
        ehr.always("GET", None)
        wait_for(lambda: "full" in notes.problem)
        notes.room = None
        wait_for(lambda: firsts(notes) == [1, 2])


def test_polling_a_server_without_next_links(medplum):
    moment = {"lastUpdated": datetime.now(UTC).isoformat(timespec="milliseconds")[:-6] + "Z"}
    for number in range(1, 12):
        medplum.create(piece(number, status="amended", meta=moment if number < 8 else None))
    poll = QUICKLY | {"query": "Observation?status=amended", "every_s": 3600}
    with running(server={"url": medplum.url}, poll=poll) as (_, notes, client):
        wait_for(lambda: len(notes.contents) >= 11)
        medplum.create(piece(12, status="amended"))
        assert client.post("/fhir").status_code == 200  # a rest-hook without a payload
        wait_for(lambda: len(notes.contents) >= 12)
    assert firsts(notes) == list(range(1, 13))


def test_a_next_link_to_another_server_is_reported_and_not_followed(ehr):
    with Ehr() as elsewhere:
        link = {"relation": "next", "url": f"{elsewhere.url}/Observation?page=2"}
        ehr.always("GET", Reply(200, bundle(type="searchset") | {"link": [link]}))
        with running(server={"url": ehr.url}, poll=QUICKLY) as (_, notes, _):
            wait_for(lambda: "leads away" in (notes.problem or ""))
        assert elsewhere.requests == []


def test_check_tries_the_search_and_the_token():
    with Ehr(tokens=["needed"]) as ehr:
        source = FhirSource("s", FhirSourceSettings(server={"url": ehr.url}, poll=QUICKLY))
        with pytest.raises(WardbeatError, match="401"):
            asyncio.run(source.check())
        ehr.tokens = None
        assert f"polls {ehr.url}" in asyncio.run(source.check())


def test_a_kept_message_that_is_still_unreadable_raises():
    source = FhirSource("s", FhirSourceSettings())
    with pytest.raises(WardbeatError, match="unit"):
        source.decode(json.dumps(piece(1, unit=None)).encode())
