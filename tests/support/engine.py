"""The real `wardbeat serve`, as a process of its own, and a monitor to feed it."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import httpx

from support import free_port, shared, wait_for
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Location, Patient, Waveform

WARDBEAT = Path(sys.executable).with_name("wardbeat")
LONG_AGO = datetime(2024, 5, 1, 12, tzinfo=UTC)

_SMALLEST_CONFIGURATION = """
[store]
url = "sqlite:///wardbeat.db"

[http]
host = "127.0.0.1"
port = {http_port}

[sources.monitors]
type = "mllp"
host = "127.0.0.1"
port = {mllp_port}

[sinks.ehr]
type = "fhir"
url = "{ehr_url}"
"""


class Engine:
    options = ()
    """Of `serve`."""

    def __init__(self, folder, ehr_url, more="", **environment):
        self.folder = Path(folder)
        self.http_port, self.mllp_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.environment = {**os.environ, **{key: str(value) for key, value in environment.items()}}
        self.folder.mkdir(exist_ok=True)
        text = _SMALLEST_CONFIGURATION.format(ehr_url=ehr_url, **vars(self))
        (self.folder / "wardbeat.toml").write_text(text + more)
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=60)
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *error):
        self.kill()
        self.http.close()

    def start(self, wait=True):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [WARDBEAT, "serve", *self.options],
                cwd=self.folder,
                env=self.environment,
                stderr=log,
            )
        if wait:
            wait_for(self.is_ready, 180)
        return self

    def is_ready(self):
        assert self.process.poll() is None, self.log
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").is_success

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(120)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def run(self, *arguments, check=True):
        command = [WARDBEAT, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0 or not check, done.stderr
        return done

    def listing(self, *arguments):
        return json.loads(self.run(*arguments, "--json").stdout)

    def metric(self, name):
        """The sum over all labels."""
        lines = self.http.get("/metrics").text.splitlines()
        rows = (line.rpartition(" ") for line in lines)
        return sum(float(value) for key, _, value in rows if key.partition("{")[0] == name)

    def cpu_seconds(self):
        """Of `serve`, and then of each process that it started. Linux only, as is the next."""
        stats = ((each / "stat").read_text().rpartition(")")[2].split() for each in self.family())
        return [(int(each[11]) + int(each[12])) / os.sysconf("SC_CLK_TCK") for each in stats]

    def memory_mb(self):
        pages = sum(int((each / "statm").read_text().split()[1]) for each in self.family())
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def family(self):
        pid = self.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return [Path(f"/proc/{each}") for each in (pid, *children)]

    def settle(self, timeout_s=300):
        """Wait until all that was acknowledged has been analysed and delivered."""
        queues = ("wardbeat_journal_backlog", "wardbeat_outbox_pending")
        wait_for(lambda: not any(map(self.metric, queues)), timeout_s)

    def send(self, messages):
        """Send waveforms or bytes over one connection, and return the acknowledgements."""
        answers = []
        with Monitor(self.mllp_port) as monitor:
            messages = iter(messages)
            while window := list(islice(messages, 30)):
                monitor.write(window)
                answers += [monitor.read() for _ in window]
        return answers


class Monitor:
    def __init__(self, port):
        self._socket = socket.create_connection(("127.0.0.1", port), timeout=120)
        self._received = b""

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._socket.close()

    def write(self, messages):
        raw = (each if isinstance(each, bytes) else encode_waveform(each) for each in messages)
        self._socket.sendall(b"".join(b"\x0b" + each + b"\x1c\r" for each in raw))

    def read(self):
        while b"\x1c\r" not in self._received:
            if not (data := self._socket.recv(65536)):
                raise ConnectionError("closed")
            self._received += data
        answer, _, self._received = self._received.partition(b"\x1c\r")
        return answer.decode()


def is_accepted(answer):
    return "\rMSA|CA|" in answer or "\rMSA|AA|" in answer


def recorded(record, from_s, to_s, *, bed, patient, ward="4W"):
    """A stretch of a real recording, in one-second waveforms."""
    pieces = open_recording(shared("data", record)).chunks(1, LONG_AGO)
    place, who = Location(ward, None, bed), patient and Patient(patient)
    return [Waveform(tuple(channels), place, who) for channels in islice(pieces, from_s, to_s)]


def kind_of(resource):
    codings = resource["code"]["coding"]
    return next(each["code"] for each in codings if each["system"] == "urn:wardbeat:finding")


def install_plugin(folder, module):
    """Make a module in tests/support an installed plugin, and return the path to find it on."""
    metadata = Path(folder, f"{module}-1.0.dist-info")
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text(f"Name: {module}\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(f"[wardbeat]\n{module} = support.{module}\n")
    return os.pathsep.join([str(folder), str(Path(__file__).parents[1])])
