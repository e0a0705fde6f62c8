"""Kill the real engine and break its EHR at seeded moments, then compare with a calm run.

    python benchmarks/fault_campaign.py --data ../shared/data

Everything runs on loopback and ends by itself. The exit status is 1 if the two EHRs differ.
"""

import argparse
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import wait_for
from support.ehr import Ehr, Reply, hang_up, holdings, store_then_hang_up
from support.engine import LONG_AGO, Engine, Monitor, is_accepted
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Location, Waveform

# Each record with the second to start from: VF, bigeminy, AF, and runs of VT.
RECORDS = {"cudb/cu01": 150, "mitdb/119": 0, "mitdb/210": 0, "mitdb/223": 540}
# How long the sender is away differs between the two runs, and technical alerts would say so.
SETTINGS = "[analysis]\nfeed_lost_after_s = 86400\ndelayed_after_s = 86400"


def script(data: Path, seconds: int) -> list[bytes]:
    """Waveforms that name no patient, with admissions that come late and discharges at the end."""
    timed = []
    for bed, (record, from_s) in enumerate(RECORDS.items()):
        pieces = islice(open_recording(data / record).chunks(1, LONG_AGO), from_s, from_s + seconds)
        place = Location("4W", None, str(bed))
        timed += [(at, encode_waveform(Waveform(tuple(p), place))) for at, p in enumerate(pieces)]
        timed.append((seconds * bed / 5, adt("A01", bed, "20240501110000+0000")))
        timed.append((seconds, adt("A03", bed, "20240501140000+0000")))
    return [message for _, message in sorted(timed, key=lambda pair: pair[0])]


def adt(event: str, bed: int, at: str) -> bytes:
    return (
        f"MSH|^~\\&|ADT||||{at}||ADT^{event}|{bed}|P|2.5\rEVN|{event}|{at}\r"
        f"PID|||P{bed}^^^H^MR\rPV1||I|4W^^{bed}\r"
    ).encode()


class Campaign:
    def __init__(self, engine: Engine, ehr: Ehr, seed: int) -> None:
        self.engine, self.ehr, self.random = engine, ehr, Random(seed)
        self.made: Counter[str] = Counter()

    def run(self, messages: list[bytes], faults: int) -> None:
        kinds = [self.kill, self.outage, self.kill_analysis, self.bad_answers]
        kinds += [self.kill, self.outage, self.rare, self.outage]
        edges = [0, *sorted(self.random.sample(range(1, len(messages)), faults)), len(messages)]
        self.send(messages[: edges[1]])
        for number in range(1, faults + 1):
            kinds[number % len(kinds)](messages[edges[number] : edges[number + 1]])
        self.engine.settle()

    def send(self, messages: list[bytes]) -> None:
        wait_for(self.engine.is_ready, 180)
        assert all(map(is_accepted, self.engine.send(messages)))

    def interrupt(self, messages: list[bytes], fault) -> None:
        """The fault comes while messages are in flight. No answer is read, so all are resent."""
        wait_for(self.engine.is_ready, 180)
        with Monitor(self.engine.mllp_port) as monitor:
            monitor.write(messages)
            time.sleep(self.random.uniform(0, 0.25))
            fault()

    def kill(self, messages: list[bytes]) -> None:
        self.made["kill -9"] += 1
        self.interrupt(messages, self.engine.kill)
        self.engine.start()
        self.send(messages)

    def kill_analysis(self, messages: list[bytes]) -> None:
        self.made["kill -9 of the analysis alone"] += 1
        parent = self.engine.process.pid

        def children() -> list[str]:
            return Path(f"/proc/{parent}/task/{parent}/children").read_text().split()

        child = int(wait_for(children)[0])
        with suppress(ProcessLookupError):
            self.interrupt(messages, lambda: os.kill(child, signal.SIGKILL))
        self.send(messages)

    def rare(self, messages: list[bytes]) -> None:
        if self.random.random() < 0.5:
            self.made["SIGTERM"] += 1
            self.interrupt(messages, self.engine.stop)
        else:
            self.made["kill -9, and again while starting"] += 1
            self.interrupt(messages, self.engine.kill)
            self.engine.start(wait=False)
            time.sleep(self.random.uniform(0.5, 3))
            self.engine.kill()
        self.engine.start()
        self.send(messages)

    def outage(self, messages: list[bytes]) -> None:
        self.made["EHR down"] += 1
        self.interrupt(messages, self.ehr.stop)
        self.send(messages)
        time.sleep(self.random.uniform(0, 1))
        self.ehr.start()

    def bad_answers(self, messages: list[bytes]) -> None:
        self.made["EHR error or lost answer"] += 1
        self.ehr.fail(self.random.choice([hang_up, store_then_hang_up, Reply(500), Reply(429)]))
        self.send(messages)


def outcome(messages: list[bytes], faults: int, seed: int) -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder, Ehr() as ehr:
        with Engine(folder, ehr.url, SETTINGS) as engine:
            campaign = Campaign(engine, ehr, seed)
            campaign.run(messages, faults)
        for fault, count in campaign.made.most_common():
            print(f"{count:4} {fault}")
        return holdings(ehr)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=350, help="of signal for each bed")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    messages = script(options.data, options.seconds)
    calm = dict(outcome(messages, 0, options.seed))
    held = outcome(messages, options.faults, options.seed)
    stormy = dict(held)
    lost = calm.keys() - stormy.keys()
    doubled = len(held) - len(calm.keys() & stormy.keys())
    different = [name for name in calm.keys() & stormy.keys() if calm[name] != stormy[name]]
    flags = sum(name.startswith("Flag") for name in calm)
    print(f"{len(messages)} messages made {len(calm)} resources, {flags} of them Flags.")
    print(f"{len(lost)} lost, {doubled} doubled, {len(different)} different")
    return 1 if lost or doubled or different or not flags else 0


if __name__ == "__main__":
    sys.exit(main())
