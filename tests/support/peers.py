"""Implementations that are not ours: a FHIR R4 server, four validators and an MLLP client."""

import json
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import fhirkit
import httpx
from fhir.resources.R4B import get_fhir_model_class

from support import ROOT, require

PEERS = ROOT / "tests" / "peers"


class FhirServer:
    """A running Medplum server. It checks no token and does not roll a failed transaction back."""

    def __init__(self, port, log):
        self.url = f"http://127.0.0.1:{port}/fhir"
        self._log = log
        self._client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)

    def create(self, resource):
        """Store a resource, and return it with its id."""
        response = self._client.post(resource["resourceType"], json=resource)
        return response.raise_for_status().json()

    def add_patient(self, value, system=None):
        """Register a patient under an identifier, and return the reference to them."""
        identifier = {"value": value} | ({"system": system} if system else {})
        patient = self.create({"resourceType": "Patient", "identifier": [identifier]})
        return f"Patient/{patient['id']}"

    def read(self, reference):
        return self._client.get(reference).raise_for_status().json()

    def search(self, resource_type, **parameters):
        """Every match, as in `search("Flag", status="active")`."""
        bundle = self._client.get(resource_type, params=parameters).raise_for_status().json()
        return [entry["resource"] for entry in bundle.get("entry", [])]

    def bundles(self):
        """Every Bundle that the server was sent, accepted or not. Needs `record=True`."""
        whole_lines = self._log.read_bytes().split(b"\n")[:-1]
        return [body for body in map(json.loads, whole_lines) if body["resourceType"] == "Bundle"]


@contextmanager
def fhir_server(*, record=False, port=0):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "bodies.jsonl")
        if record:
            log.touch()
        command = _node("server.mjs", port, *([log] if record else []))
        # The server ends when its input closes, so it cannot outlive the tests.
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            server = FhirServer(int(process.stdout.readline()), log)
            try:
                yield server
            finally:
                server._client.close()
                process.terminate()


def validation_faults(resources):
    """What any of the four validators holds against these R4 resources. Each misses something."""
    faults = json.loads(_run("validate.mjs", text=json.dumps(resources)))
    for resource in resources:
        faults += [f"fhirkit: {issue}" for issue in fhirkit.validate(json.dumps(resource))]
        try:
            get_fhir_model_class(resource["resourceType"]).model_validate(resource)
        except ValueError as error:
            faults.append(f"fhir.resources: {error}")
    return faults


def send_with_medplum(port, *files):
    """Send HL7 v2 files over one MLLP connection to loopback, and return the acknowledgements."""
    return [json.loads(line) for line in _run("send.mjs", port, *files).splitlines()]


def _run(script, *arguments, text=""):
    command = _node(script, *arguments)
    done = subprocess.run(command, input=text, capture_output=True, encoding="utf-8", timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _node(script, *arguments):
    require(shutil.which("node"), "needs Node.js 20 or later")
    require((PEERS / "node_modules").is_dir(), "needs `npm install` in tests/peers")
    return ["node", PEERS / script, *map(str, arguments)]
