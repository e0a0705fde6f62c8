"""A small EHR on loopback that can be told to misbehave. It needs no Node.

with Ehr() as ehr:
    ehr.fail(Reply(503, headers={"Retry-After": "2"}), hang_up, store_then_hang_up)
    ehr.always("GET /fhir/Patient", stall)
    ...
    ehr.resources("Flag")
"""

import json
import re
import secrets
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

import jwt


@dataclass
class Request:
    method: str
    target: str
    headers: dict
    body: bytes

    def __str__(self):
        return f"{self.method} {self.target}"


@dataclass
class Reply:
    status: int = 200
    body: dict | bytes = b""
    headers: dict = field(default_factory=dict)

    def __call__(self, ehr, request):
        return self


# A fault is a `Reply`, or any function like these. Returning None closes the connection.
def hang_up(ehr, request):
    return None


def store_then_hang_up(ehr, request):
    ehr.answer(request)


def stall(ehr, request):
    ehr.stopping.wait()


def outcome(code, diagnostics):
    issue = {"severity": "error", "code": code, "diagnostics": diagnostics}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


class Ehr:
    """With `tokens` it wants one of them. With `jwks` it grants them, as a SMART server does."""

    def __init__(self, *, tokens=None, jwks=None, tls=None, token_life_s=300):
        self.tokens = set(tokens or ()) if tokens or jwks else None
        self.jwks = jwks
        self.token_life_s = token_life_s
        self.requests = []
        self.store = Store()
        self.port = 0
        self._tls = tls
        self._next_faults = deque()
        self._lasting_faults = {}
        self._used_assertions = set()

    @property
    def origin(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def url(self):
        return f"{self.origin}/fhir"

    def fail(self, *faults):
        """Meet each of the next writes with one of these faults."""
        self._next_faults.extend(faults)

    def always(self, start, fault):
        """Meet every request that starts so, as in "POST /fhir", with a fault; None ends that."""
        self._lasting_faults = self._lasting_faults | {start: fault}

    def resources(self, resource_type):
        return self.store.search(resource_type, {})

    def add_patient(self, value, system=None, **fields):
        identifier = {"value": value} | ({"system": system} if system else {})
        return self.store.put({"resourceType": "Patient", "identifier": [identifier], **fields})

    def start(self):
        """Listen, on the same port and with the same data if it has been stopped."""
        self.stopping = threading.Event()
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.ehr, self._server.tls, self._server.open = self, self._tls, set()
        self.port = self._server.server_port
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        """Refuse connections, and cut the open ones."""
        self.stopping.set()
        self._server.shutdown()
        self._server.server_close()
        for connection in list(self._server.open):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    __enter__ = start

    def __exit__(self, *error):
        self.stop()

    def meet(self, request):
        self.requests.append(request)
        for start, fault in self._lasting_faults.items():
            if fault and str(request).startswith(start):
                return fault(self, request)
        if self._next_faults and request.method != "GET" and request.target != "/token":
            return self._next_faults.popleft()(self, request)
        return self.answer(request)

    def answer(self, request):
        """What a well-behaved server does."""
        if request.target == "/token":
            return self._grant(dict(parse_qsl(request.body.decode())))
        if not request.target.startswith("/fhir"):
            return Reply(404, b"<h1>Not here</h1>")
        target = request.target.removeprefix("/fhir").lstrip("/")
        if target == ".well-known/smart-configuration" and self.jwks:
            return Reply(200, {"token_endpoint": f"{self.origin}/token"})
        if target == "metadata":
            return Reply(200, {"resourceType": "CapabilityStatement", "fhirVersion": "4.0.1"})
        token = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self.tokens is not None and token not in self.tokens:
            return Reply(401, outcome("login", "No such token"))
        if request.method == "GET":
            return self._get(target)
        resource = json.loads(request.body)
        if resource["resourceType"] == "Bundle":
            return Reply(200, self.store.transact(resource))
        condition = request.headers.get("if-none-exist", urlsplit(target).query)
        status, reference = self.store.write(request.method, resource, condition)
        return Reply(status, headers={"Location": f"{self.url}/{reference}/_history/1"})

    def _get(self, target):
        path, _, query = target.partition("?")
        if "/" in path:
            found = self.store.read(path)
            return Reply(200, found) if found else Reply(404, outcome("not-found", path))
        parameters = dict(parse_qsl(query))
        matches = self.store.search(path, parameters)
        first = int(parameters.get("_offset", 0))
        last = first + int(parameters.get("_count", 20))
        bundle = {"resourceType": "Bundle", "type": "searchset"}
        bundle["entry"] = [{"resource": match} for match in matches[first:last]]
        if matches[last:]:
            following = f"{self.url}/{path}?{urlencode(parameters | {'_offset': last})}"
            bundle["link"] = [{"relation": "next", "url": following}]
        return Reply(200, bundle)

    def _grant(self, form):
        try:
            assertion = form["client_assertion"]
            header = jwt.get_unverified_header(assertion)
            claims = jwt.decode(
                assertion,
                jwt.PyJWKSet.from_dict(self.jwks)[header["kid"]].key,
                algorithms=["RS384", "ES384"],
                audience=f"{self.origin}/token",
                options={"require": ["iss", "sub", "exp", "jti"]},
            )
            assert header["typ"] == "JWT"
            assert form["grant_type"] == "client_credentials"
            assert form["client_assertion_type"].endswith(":client-assertion-type:jwt-bearer")
            assert form["scope"].startswith("system/")
            assert claims["iss"] == claims["sub"]
            assert claims["exp"] <= time.time() + 300
            assert claims["jti"] not in self._used_assertions
        except (AssertionError, KeyError, jwt.PyJWTError):
            return Reply(400, {"error": "invalid_client"})
        self._used_assertions.add(claims["jti"])
        self.tokens.add(token := secrets.token_urlsafe())
        grant = {"access_token": token, "token_type": "bearer", "expires_in": self.token_life_s}
        return Reply(200, grant)


def holdings(ehr):
    """Each resource by its identifier, without the ids and times that the server gave it."""
    resources = [each for kind in ("Observation", "Flag") for each in ehr.resources(kind)]

    def name(resource):
        return f"{resource['resourceType']} {resource['identifier'][0]['value']}"

    def content(resource):
        meta = {key: value for key, value in resource["meta"].items() if key != "lastUpdated"}
        text = json.dumps({**resource, "id": None, "meta": meta}, sort_keys=True)
        return re.sub(r"\w+/r\d+", lambda link: name(ehr.store.read(link[0])), text)

    return [(name(resource), content(resource)) for resource in resources]


class Store:
    """Resources by reference, with conditional writes on their first identifier."""

    def __init__(self):
        self._resources = {}
        self._by_condition = {}
        self._lock = threading.RLock()

    def read(self, reference):
        return self._resources.get(reference)

    def put(self, resource):
        """Store a resource, under its id if it has one, and return the reference to it."""
        with self._lock:
            now = datetime.now(UTC).isoformat(timespec="milliseconds")
            meta = {"lastUpdated": now} | resource.get("meta", {})
            resource = {"id": f"r{len(self._resources)}"} | resource | {"meta": meta}
            reference = f"{resource['resourceType']}/{resource['id']}"
            self._resources[reference] = resource
            return reference

    def write(self, method, resource, condition):
        key = (resource["resourceType"], condition)
        with self._lock:
            if not (condition and (reference := self._by_condition.get(key))):
                self._by_condition[key] = self.put(resource)
                return 201, self._by_condition[key]
            if method == "PUT":
                self.put(resource | {"id": reference.split("/")[1]})
            return 200, reference

    def transact(self, bundle):
        """Entries may refer to those before them."""
        references, entries = {}, []
        with self._lock:
            for entry in bundle["entry"]:
                text = json.dumps(entry["resource"])
                text = re.sub(r"urn:uuid:[\w-]+", lambda urn: references[urn[0]], text)
                request = entry["request"]
                condition = request.get("ifNoneExist", urlsplit(request["url"]).query)
                status, reference = self.write(request["method"], json.loads(text), condition)
                references[entry["fullUrl"]] = reference
                entries.append({"response": {"status": str(status), "location": reference}})
        return {"resourceType": "Bundle", "type": "transaction-response", "entry": entries}

    def search(self, resource_type, parameters):
        """Knows `identifier` and `_lastUpdated=ge`, and sorts by the latter."""
        with self._lock:
            found = [r for r in self._resources.values() if r["resourceType"] == resource_type]
        if (wanted := parameters.get("identifier", "")).endswith("|") and "\\" not in wanted:
            found = [r for r in found if r["identifier"][0].get("system") == wanted[:-1]]
        elif wanted:
            parts = [re.sub(r"\\(.)", r"\1", p) for p in re.findall(r"(?:\\.|[^|])+", wanted)]
            found = [r for r in found if any(_is(i, *parts) for i in r.get("identifier", []))]
        if since := parameters.get("_lastUpdated"):
            found = [r for r in found if _updated(r) >= datetime.fromisoformat(since[2:])]
        return sorted(found, key=_updated)


def _is(identifier, *system_and_value):
    *system, value = system_and_value
    return identifier.get("value") == value and system in ([], [identifier.get("system")])


def _updated(resource):
    return datetime.fromisoformat(resource["meta"]["lastUpdated"])


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def finish_request(self, connection, address):
        with suppress(OSError):  # the client has gone, or failed the handshake
            if self.tls:
                connection = self.tls.wrap_socket(connection, server_side=True)
            self.open.add(connection)
            with connection:
                super().finish_request(connection, address)
        self.open.discard(connection)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        length = int(self.headers.get("content-length", 0))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, self.path, headers, self.rfile.read(length))
        reply = self.server.ehr.meet(request) if len(request.body) == length else None
        if reply is None:
            self.close_connection = True
            return
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        self.send_response(reply.status)
        for name, value in (reply.headers | {"Content-Length": len(body)}).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    do_POST = do_PUT = do_GET

    def log_message(self, *arguments):
        pass
