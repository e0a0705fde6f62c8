"""Bearer tokens, SMART Backend Services and TLS."""

import json
import ssl
import stat
import subprocess
import sys
from pathlib import Path

import pytest
import trustme

from support.ehr import Ehr, Reply
from support.fhir_findings import fibrillation, heart_rate, sink_to
from wardbeat.adapters.fhir.keys import SigningKey
from wardbeat.adapters.fhir.sink import FhirSinkSettings
from wardbeat.engine import RetryLater, WardbeatError


def wardbeat(*arguments):
    command = [Path(sys.executable).with_name("wardbeat"), *arguments]
    return subprocess.run(command, capture_output=True, text=True)


def grants(ehr):
    return sum(request.target == "/token" for request in ehr.requests)


@pytest.fixture
def smart(tmp_path):
    """The settings of a client, and the JWKS that it registers."""
    key = SigningKey.generate("ES384")
    key.save(tmp_path / "key.pem")
    return {"client_id": "c", "key": {"file": tmp_path / "key.pem"}}, {"keys": [key.public_jwk()]}


@pytest.mark.parametrize("algorithm", ["RS384", "ES384"])
def test_a_key_from_keygen_earns_a_token(tmp_path, algorithm):
    key_file = tmp_path / "key.pem"
    jwks = json.loads(wardbeat("fhir", "keygen", key_file, "--algorithm", algorithm).stdout)
    assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
    assert jwks["keys"][0]["alg"] == algorithm
    assert "d" not in jwks["keys"][0]
    client = {"client_id": "c", "key": {"file": key_file}}
    with Ehr(jwks=jwks) as ehr, sink_to(ehr.url, smart=client) as sink:
        assert "SMART token" in sink.check()
        sink.send(fibrillation())
    assert (len(ehr.resources("Flag")), grants(ehr)) == (1, 1)


def test_keygen_overwrites_nothing_and_jwks_prints_the_key_again(smart):
    client, jwks = smart
    refused = wardbeat("fhir", "keygen", client["key"]["file"])
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "Name a new file" in refused.stderr
    assert json.loads(wardbeat("fhir", "jwks", client["key"]["file"]).stdout) == jwks


def test_a_token_is_renewed_before_it_expires(smart):
    client, jwks = smart
    with Ehr(jwks=jwks, token_life_s=0) as ehr, sink_to(ehr.url, smart=client) as sink:
        sink.send(heart_rate(patient=None))
        sink.send(heart_rate(patient=None))
    assert grants(ehr) == 2


def test_a_revoked_token_is_replaced_and_a_lasting_401_holds_the_queue(smart):
    client, jwks = smart
    with Ehr(jwks=jwks) as ehr, sink_to(ehr.url, smart=client) as sink:
        sink.send(heart_rate())
        ehr.tokens.clear()
        sink.send(heart_rate())
        assert (len(ehr.resources("Observation")), grants(ehr)) == (2, 2)
        ehr.always("POST /fhir", Reply(401))
        with pytest.raises(RetryLater, match="401"):
            sink.send(heart_rate())
        assert grants(ehr) == 3


def test_a_key_that_is_not_the_registered_one_holds_the_queue(smart):
    client, jwks = smart
    other = SigningKey.generate("ES384").public_jwk() | {"kid": jwks["keys"][0]["kid"]}
    with (
        Ehr(jwks={"keys": [other]}) as ehr,
        sink_to(ehr.url, smart=client) as sink,
        pytest.raises(RetryLater, match=r"invalid_client.*JWKS"),
    ):
        sink.send(heart_rate())


def test_a_server_without_discovery_needs_token_url(smart):
    client, jwks = smart
    with Ehr(jwks={"keys": [jwks["keys"][0] | {"kid": "mine"}]}) as ehr:
        ehr.always("GET /fhir/.well-known", Reply(404))
        with sink_to(ehr.url, smart=client) as sink, pytest.raises(RetryLater, match="token_url"):
            sink.check()
        client |= {"token_url": f"{ehr.origin}/token", "key_id": "mine"}
        with sink_to(ehr.url, smart=client) as sink:
            assert "SMART token" in sink.check()


def test_a_bearer_token_is_read_anew_and_never_shown(tmp_path):
    file = tmp_path / "token"
    with Ehr(tokens=["right"]) as ehr, sink_to(ehr.url, token={"file": file}) as sink:
        for text, cause in [("", "empty"), ("s3cret", "401"), ("Bearer s3cret", "without")]:
            file.write_text(text)
            with pytest.raises(RetryLater, match=cause) as caught:
                sink.send(heart_rate())
            assert "s3cret" not in str(caught.value)
        file.write_text("right\n")
        sink.send(heart_rate())
    assert len(ehr.resources("Observation")) == 1


def test_a_private_authority_and_a_client_certificate(tmp_path):
    authority = trustme.CA()
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    ca_file, cert_file = tmp_path / "ca.pem", tmp_path / "client.pem"
    authority.cert_pem.write_to_path(ca_file)
    authority.issue_cert("wardbeat.example").private_key_and_cert_chain_pem.write_to_path(cert_file)
    with Ehr(tls=context) as ehr:
        for tls, cure in [({}, "tls.ca_file"), ({"ca_file": ca_file}, "tls")]:
            with sink_to(ehr.url, tls=tls) as sink, pytest.raises(WardbeatError, match=cure):
                sink.check()
        assert ehr.requests == []
        with sink_to(ehr.url, tls={"ca_file": ca_file, "cert_file": cert_file}) as sink:
            sink.send(fibrillation())
    assert len(ehr.resources("Flag")) == 1


@pytest.mark.parametrize(
    ("url", "cure"),
    [
        ("http://ehr.example/fhir", "allow_plain_http"),
        ("http://127.0.0.1.example/fhir", "allow_plain_http"),
        ("ehr.example/fhir", "in full"),
        ("https://ehr.example:99999", "in full"),
        ("https://me:word@ehr.example/fhir", "credentials"),
        ("https://ehr.example/fhir?key=1", "without a query"),
    ],
)
def test_an_unsafe_address_is_refused_in_the_settings(url, cure):
    with pytest.raises(ValueError, match=cure):
        FhirSinkSettings(url=url)


def test_plain_http_is_for_loopback_or_by_choice():
    assert FhirSinkSettings(url="http://[::1]:1/fhir/").url == "http://[::1]:1/fhir"
    assert FhirSinkSettings(url="http://localhost/fhir").url
    assert FhirSinkSettings(url="http://ehr.example/fhir", allow_plain_http=True).url
