"""Every route of a running engine, against every kind of wrong caller."""

import asyncio
import re
import socket
import ssl
from threading import Event, Thread

import httpx
import pytest
import trustme
from fastapi.routing import iter_route_contexts

from support.cli import listing, refusal, run
from support.fhir_waveforms import to_fhir
from support.levels import waveforms
from wardbeat.engine import Config, Service
from wardbeat.engine.service import http

OPEN = {
    ("GET", "/healthz"),
    ("GET", "/readyz"),
    ("GET", "/metrics"),
    ("GET", "/fhir/metadata"),
    ("POST", "/api/sign-in"),
    ("GET", "/api/sign-in"),
}
PASSWORD = "correct horse battery"


class Site:
    def __init__(self, folder):
        authority = trustme.CA()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
            folder / "tls.pem"
        )
        self.trust = ssl.create_default_context()
        authority.configure_trust(self.trust)
        (folder / "wardbeat.toml").touch()
        self.options = ("--config", folder / "wardbeat.toml")
        values = {
            "http": {"port": 0, "tls": {"cert_file": "tls.pem"}},
            "sources": {"intake": {"type": "fhir"}},
        }
        self.service = Service(Config.parse(values, folder))
        self.ready, self.stop = Event(), Event()

    async def serve(self):
        try:
            async with self.service.running():
                self.ready.set()
                await asyncio.to_thread(self.stop.wait)
        finally:
            self.ready.set()

    def token(self, name, role, *wards):
        run(
            "users",
            "add",
            name,
            "--role",
            role,
            *(f"--ward={ward}" for ward in wards),
            *self.options,
        )
        return run("users", "token", name, *self.options).strip()

    def call(self, method, path, token=None, **options):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        with httpx.Client(verify=self.trust, trust_env=False, timeout=60) as client:
            return client.request(method, self.service.url + path, headers=headers, **options)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    run("wards", "add", "4W", *site.options)
    thread = Thread(target=asyncio.run, args=[site.serve()])
    thread.start()
    site.ready.wait()
    yield site
    site.stop.set()
    thread.join()


def guarded_routes(site):
    routes = {
        (method, route.path)
        for route in iter_route_contexts(site.service._make_app().routes)
        for method in route.methods
    }
    assert routes > OPEN
    return sorted(routes - OPEN)


def test_every_route_refuses_a_missing_token_a_wrong_role_and_another_ward(site):
    feed, admin = site.token("feed", "feed"), site.token("admin", "admin")
    elsewhere = {role: site.token(f"{role}-5e", role, "5E") for role in ("feed", "admin")}
    observation = to_fhir(waveforms("1", ward="4W")[0], "R4")
    for method, template in guarded_routes(site):
        path = re.sub(r"\{.*?\}", "4W", template)
        is_intake = path.startswith("/fhir")

        def status(token, method=method, path=path, is_intake=is_intake):
            body = {"content": observation} if is_intake else {"json": {}}
            return site.call(method, path, token, **body).status_code

        assert (status(None), status("wb_guess")) == (401, 401), template
        assert status(admin if is_intake else feed) == 403, template
        if path not in ("/api/sign-out", "/api/me") and (not is_intake or method in ("POST", "PUT")):
            assert status(elsewhere["feed" if is_intake else "admin"]) == 403, template
            assert status(feed if is_intake else admin) not in (401, 403), template
        if path == "/api/sign-out":
            assert (status(once := site.token("once", "viewer")), status(once)) == (204, 401)


def test_each_role_reaches_no_further_than_its_own(site):
    requests = [
        ("GET", "/api/wards/4w/alerts", None),
        ("PUT", "/api/wards/4w/beds/7/standby", {"reason": "bath", "duration_s": 60}),
        ("PATCH", "/api/wards/4w/plugins/af", {"enabled": False}),
    ]
    for reach, role in enumerate(["viewer", "clinician", "admin"], 1):
        token = site.token(f"{role}-4w", role, "4W")
        statuses = [site.call(m, path, token, json=body).status_code for m, path, body in requests]
        assert statuses == [200] * reach + [403] * (3 - reach)
    refused = site.call("PATCH", "/api/wards/4w/plugins/vf_vt", token, json={"enabled": False})
    assert (refused.status_code, "reason" in refused.text) == (400, True)
    actions = [each["action"] for each in listing("audit", "--actor", "admin-4w", *site.options)]
    assert actions == ["plugin.disable", "standby.start"]


def test_sign_in_has_no_default_password_and_is_throttled(site):
    def sign_in(password):
        return site.call("POST", "/api/sign-in", json={"name": "Nurse", "password": password})

    run("users", "add", "nurse", "--role", "viewer", *site.options)
    assert sign_in("").status_code == 401
    assert "too short" in refusal("users", "password", "nurse", *site.options, typed="nurse\n")
    run("users", "password", "nurse", *site.options, typed=f"{PASSWORD}\n")
    token = sign_in(PASSWORD).json()["token"]
    assert site.call("GET", "/api/wards/4W", token).status_code == 200
    stored = (site.service.config.folder / "wardbeat.db-wal").read_bytes()
    assert b"$argon2id$" in stored
    assert PASSWORD.encode() not in stored
    assert token.encode() not in stored

    assert [sign_in("wrong").status_code for _ in range(5)] == [401] * 4 + [429]
    assert sign_in(PASSWORD).status_code == 429
    run("users", "revoke", "nurse", *site.options)
    assert site.call("GET", "/api/wards/4W", token).status_code == 401


def test_a_large_body_is_refused_before_it_is_read(site):
    assert site.call("POST", "/api/sign-in", content=b" " * 70_000).status_code == 413


def test_a_connection_that_never_finishes_its_request_is_closed(site, monkeypatch):
    monkeypatch.setattr(http, "FIRST_REQUEST_S", 0.1)
    address = ("127.0.0.1", httpx.URL(site.service.url).port)
    plain = socket.create_connection(address, timeout=30)
    with site.trust.wrap_socket(plain, server_hostname="127.0.0.1") as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\n")
        assert connection.recv(1) == b""
