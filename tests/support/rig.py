"""The live analysis on a real store, in this process and on a clock that the test turns."""

import time
from contextlib import contextmanager

import pytest
from sqlmodel import select

from support.levels import START, Levels, at
from wardbeat.engine import Config, Finding, Location, Patient, PatientEvent, Sink, SinkSettings
from wardbeat.engine.admin.wards import Ward, WardEditor
from wardbeat.engine.pipeline.guard import Guard
from wardbeat.engine.store import journal, open_store, partitions
from wardbeat.engine.store.tables import OutboxRow
from wardbeat.engine.worker.worker import Worker


class Unsent(Sink):
    type = "unsent"

    async def send(self, findings):
        raise AssertionError("the rig only fills the outbox")


class Rig:
    def __init__(
        self, folder, detectors=(Levels,), *, store=None, partition_count=1, now_s=None, **sinks
    ):
        self.config = Config.parse({"store": store or {}}, folder)
        self.store = open_store(self.config)
        self.detectors = {detector.name: detector for detector in detectors}
        self.sinks = {
            name: Unsent(name, SinkSettings(**settings))
            for name, settings in {"ehr": {}, **sinks}.items()
        }
        self.now_s = now_s or time.time()
        self._sent = 0
        plugins = {name: {"enabled": True} for name in self.detectors}
        with self.editing() as editor:
            for name in ("4W", "ICU"):
                editor.replace(Ward(name=name, plugins=plugins), None)
        with self.store.write() as session:
            partitions.repartition(session, partition_count)
        self.restart()

    def restart(self):
        """As after a kill: nothing is saved on the way out."""
        with self.store.read() as session:
            self.workers = [self.start_worker(each) for each in partitions.every(session)]
        self.worker = self.workers[0]

    def start_worker(self, partition, lease=None):
        tools = self.config, self.store, self.detectors, self.sinks, Guard(), lambda: self.now_s
        worker = Worker(*tools, partition=partition, lease=lease)
        worker.recover()
        return worker

    def end(self):
        with self.store.read() as session:
            return journal.End(journal.last_position(session), self.now_s)

    @contextmanager
    def editing(self):
        with self.store.write() as session:
            yield WardEditor(session, self.detectors, "test")

    def journal(self, *contents, source="monitors"):
        self.append([self.row(content, source) for content in contents])

    def row(self, content, source):
        self._sent += 1
        return journal.accepted_row(source, b"%d" % self._sent, [content], self.now_s)

    def append(self, rows):
        with self.store.write() as session:
            journal.append(session, rows)

    def send(self, *contents, source="monitors"):
        self.journal(*contents, source=source)
        self.wait(0.1)

    def wait(self, seconds):
        self.now_s += seconds
        end = self.end()
        for worker in self.workers:
            while worker.work(end):
                pass
            assert not worker.beds.faults

    def queued(self, sink="ehr"):
        """Every revision, in the order that it was queued."""
        query = select(OutboxRow.document).where(OutboxRow.sink == sink).order_by(OutboxRow.id)
        with self.store.read() as session:
            return [Finding.model_validate_json(document) for document in session.exec(query)]

    def chart(self, kind=None):
        """The last revision of each finding, by its start."""
        latest = {finding.id: finding for finding in self.queued()}
        found = [each for each in latest.values() if kind in (None, each.kind)]
        return sorted(found, key=lambda finding: (finding.start, finding.kind, finding.id))

    def spans(self, kind):
        return [(seconds(each.start), seconds(each.end)) for each in self.chart(kind)]

    def patients(self, kind):
        return [each.patient and each.patient.id for each in self.chart(kind)]


def on(*databases):
    """A mark that runs a test with its `rig` or `store_table` on each of these."""
    return pytest.mark.parametrize("store_table", databases, indirect=True)


on_both = on("sqlite", "postgres")


def seconds(moment):
    return moment and round((moment - START).total_seconds(), 3)


def adt(action, patient, time_s, *, ward="4W", bed="1", merged=None):
    location = Location(ward, None, bed)
    return PatientEvent(action, Patient(patient), at(time_s), location, merged and Patient(merged))
