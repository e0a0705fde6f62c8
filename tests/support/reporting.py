"""A node's real health reporting, with an analysis and alerts that the test dictates."""

import asyncio
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime

from wardbeat.engine import Alert, Finding, Location, Patient, Sink, SinkSettings
from wardbeat.engine.core.config import load_config
from wardbeat.engine.core.health_reports import AnalysisReport, BedReport
from wardbeat.engine.core.kinds import ENGINE_KINDS
from wardbeat.engine.service.coverage import CoverageMonitor
from wardbeat.engine.service.delivery import OutboxDispatcher
from wardbeat.engine.service.health import Health, Parts
from wardbeat.engine.service.intake import JournalWriter, SourceIntake
from wardbeat.engine.store import Store, lock, open_store
from wardbeat.engine.store.appending import Appender
from wardbeat.engine.store.nodes import Node
from wardbeat.engine.store.tables import FindingRow


def bed(**changes):
    usual = {"key": "Secret", "place": "4W 1", "facility": None, "source": "monitors"}
    usual |= {"in_census": None, "state": "live", "heard": time.time(), "late": False}
    return BedReport(**usual | changes)


def report_beds(store, engine, beds):
    """As an analysis process of the node named `engine`."""
    with closing(Store(store.path, f"{engine}/9")) as own:
        Node(own, 0, analyses=True).report(AnalysisReport(updated_s=time.time(), beds=beds))


def store_alert(store, kind, priority, bed="1", is_open=True):
    now, id_ = datetime.now(UTC), f"{kind}-{bed}"
    finding = Finding(
        id=id_,
        category="episode",
        kind=kind,
        title=next(each.title for each in ENGINE_KINDS if each.name == kind),
        technical=True,
        plugin="engine",
        plugin_version="1",
        source="monitors",
        location=Location("4W", None, bed),
        patient=Patient("Secret-77"),
        start=now,
        detected=now,
        details={"cause": "Secret cause"},
        alert=Alert(id=id_, phase="start", priority=priority, raised=now),
    )
    times = dict.fromkeys(("start_s", "alert_raised_s", "written_s"), now.timestamp())
    flags = {"is_open": is_open, "is_alerting": is_open, "shadow": False}
    keys = {"id": id_, "kind": kind, "bed_key": f'["4w", "", "{bed}"]', "ward_key": "4w"}
    with store.write() as session:
        session.merge(FindingRow(**keys, **times, **flags, document=finding.model_dump_json()))
    return finding


class _Willing(Sink):
    type = "willing"

    async def send(self, findings):
        pass


class Reporter(ExitStack):
    """To the command line in its folder, it is a running engine."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.beds = folder, []
        (folder / "wardbeat.toml").write_text(
            '[sinks.ehr]\ntype = "fhir"\nurl = "http://127.0.0.1"'
        )
        config = load_config(folder / "wardbeat.toml")
        self.store = self.enter_context(closing(open_store(config)))
        self.enter_context(lock.exclusive(self.store.path, ""))
        writer = JournalWriter(Appender(self.store), config.limits)
        coverage = CoverageMonitor(self.store, {})
        intakes = {name: SourceIntake(name, writer, coverage) for name in ("monitors", "telemetry")}
        for intake in intakes.values():
            intake.ready("here")
        self.dispatcher = OutboxDispatcher(_Willing("ehr", SinkSettings()), self.store)
        parts = Parts(["intake"], writer, intakes, [], {"ehr": self.dispatcher})
        self.health = Health(config, self.store, Node(self.store, 0, analyses=False), parts, [])

    def alert(self, *arguments, **options):
        return store_alert(self.store, *arguments, **options)

    def metrics(self):
        """After a fresh report."""
        report_beds(self.store, self.store.client, self.beds)
        asyncio.run(self.health.report_once())
        route = next(each for each in self.health.routes().routes if each.path == "/metrics")
        return route.endpoint().body.decode()
