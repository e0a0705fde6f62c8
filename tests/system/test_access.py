"""Every route of a running engine, against every kind of wrong caller."""

import re
import socket
import ssl

import httpx
import pytest
import trustme
from fastapi.routing import APIRoute, iter_route_contexts

from support.cli import listing, refusal, run
from support.console import Site
from support.fhir_waveforms import to_fhir
from support.levels import waveforms
from wardbeat.engine.service import http

SIGN_IN_PAGE = {
    ("GET", "/sign-in"),
    ("GET", "/static/open/{file}"),
    ("POST", "/api/sign-in"),
    ("GET", "/api/sign-in"),
}
OPEN = {("GET", path) for path in ("/healthz", "/readyz", "/metrics", "/fhir/metadata")}
OPEN |= SIGN_IN_PAGE
FOR_ANY_WARD = {
    # Frames and files, which hold nothing of any ward.
    *("/", "/quality", "/admin/plugins", "/api", "/static/{file:path}", "/api/openapi.json"),
    # These list the caller's own wards, as a test below shows, or none.
    *("/api/me", "/api/wards", "/api/plugins", "/api/sign-out"),
    *("/uploads", "/api/uploads"),
}
PASSWORD = "correct horse battery"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("site"), trustme.CA()
    certificate = authority.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(folder / "tls.pem")
    trust = ssl.create_default_context()
    authority.configure_trust(trust)
    settings = {"port": 0, "tls": {"cert_file": "tls.pem"}}
    with Site(folder, trust, http=settings, sources={"intake": {"type": "fhir"}}) as site:
        site.trust = trust
        for ward in ("4W", "5E"):
            run("wards", "add", ward, *site.options)
        yield site


@pytest.fixture(scope="module")
def guarded(site):
    """The method, template and a path on ward 4W of every route that the app has, less the open."""
    found = list(iter_route_contexts(site.service._make_app().routes))
    # A mount or a WebSocket would slip through this walk.
    assert all(isinstance(route.original_route, APIRoute) for route in found)
    routes = {(method, route.path) for route in found for method in route.methods}
    assert routes > OPEN
    return [(m, path, re.sub(r"\{.*?\}", "4W", path)) for m, path in sorted(routes - OPEN)]


def status(site, method, path, token, **options):
    is_intake = path.startswith("/fhir")
    body = {"content": to_fhir(waveforms("1")[0], "R4")} if is_intake else {"json": {}}
    return site.call(method, path, token, **body, **options).status_code


def test_every_route_refuses_a_missing_or_unknown_token(site, guarded):
    for method, template, path in guarded:
        assert status(site, method, path, "wb_unknown") == 401, template
        answer = site.call(method, path, json={})
        led_to_sign_in = answer.headers.get("location", "").startswith("/sign-in?")
        assert answer.status_code == (303 if led_to_sign_in else 401), template


def test_every_route_refuses_a_wrong_role_and_another_ward(site, guarded):
    everywhere = {role: site.token(role) for role in ("feed", "admin")}
    elsewhere = {role: site.token(role, "5E") for role in ("feed", "admin")}
    for method, template, path in guarded:
        right, wrong = ("feed", "admin") if path.startswith("/fhir") else ("admin", "feed")
        assert status(site, method, path, everywhere[wrong]) == 403, template
        if template not in FOR_ANY_WARD and (right == "admin" or method in ("POST", "PUT")):
            assert status(site, method, path, elsewhere[right]) == 403, template
            assert status(site, method, path, everywhere[right]) not in (401, 403, 500), template


def test_a_viewer_changes_nothing_and_a_clinician_administers_nothing(site, guarded):
    viewer, clinician = site.token("viewer"), site.token("clinician")
    for method, template, path in guarded:
        if method != "GET" and template != "/api/sign-out":
            assert status(site, method, path, viewer) == 403, template
        if re.match(r"/admin|/api/(status|outbox|messages|audit|users)|.*/plugins/", template):
            assert status(site, method, path, clinician) == 403, template


def test_no_route_takes_a_change_from_another_sites_page(site, guarded):
    cookie = {"Cookie": f"wardbeat_session={site.token('admin')}"}
    foreign = {"X-Requested-With": "x", "Sec-Fetch-Site": "cross-site"}
    for method, template, path in guarded:
        for headers in (cookie, cookie | foreign) if method != "GET" else ():
            assert status(site, method, path, None, headers=headers) in (401, 403), template


def test_lists_hold_only_the_callers_wards(site):
    token = site.token("admin", "5E")
    assert site.call("GET", "/api/me", token).json()["wards"] == ["5E"]
    assert [ward["name"] for ward in site.call("GET", "/api/wards", token).json()] == ["5E"]
    assert [site.call("POST", "/api/sign-out", token).status_code for _ in "12"] == [204, 401]


def test_only_the_sign_in_pages_own_files_are_open(site):
    assert site.call("GET", "/static/open/base.css").status_code == 200
    for path in ("/static/open/app.js", "/static/open/..%2Fapp.js", "/static/open/%2E%2E"):
        assert site.call("GET", path).status_code == 404


def test_a_browsers_session_is_out_of_scripts_reach(site):
    site.token("viewer", name="night")
    run("users", "password", "night", *site.options, typed=f"{PASSWORD}\n")
    body = {"name": "night", "password": PASSWORD, "cookie": True}
    assert site.call("POST", "/api/sign-in", json=body).status_code == 403
    answer = site.call("POST", "/api/sign-in", json=body, headers={"X-Requested-With": "x"})
    assert answer.json()["token"] is None
    assert {"HttpOnly", "SameSite=strict", "Secure"} < set(answer.headers["set-cookie"].split("; "))
    assert "default-src 'none'" in site.call("GET", "/sign-in").headers["content-security-policy"]


def test_an_invitation_signs_in_only_with_its_own_key(site):
    assert site.call("GET", "/api/sign-in?invitation=other").status_code == 401
    assert site.call("GET", "/api/sign-in").status_code == 401
    token = site.call("GET", site.service.desk.invite("guest", "viewer")).cookies[
        "wardbeat_session"
    ]
    assert site.call("GET", "/api/me", token).json()["name"] == "guest"


def test_each_role_reaches_no_further_than_its_own(site):
    requests = [
        ("GET", "/api/wards/4w/alerts", None),
        ("PUT", "/api/wards/4w/beds/7/standby", {"reason": "bath", "duration_s": 60}),
        ("PATCH", "/api/wards/4w/plugins/af", {"enabled": False}),
    ]
    for reach, role in enumerate(["viewer", "clinician", "admin"], 1):
        token = site.token(role, "4W", name=f"{role}-4w")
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
