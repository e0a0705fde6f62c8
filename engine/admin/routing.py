"""Making connectors from the configuration, and choosing the sinks for a finding."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from ..core.config import Config
from ..core.errors import WardbeatError
from ..core.findings import Finding
from ..core.keys import fold
from ..core.kinds import ANALYSIS_DELAYED, ENGINE_KINDS, PRIORITY_RANK, Priority
from ..core.settings import explain, unknown
from ..sdk.connectors import Journal, Sink, SinkSettings, Source
from ..sdk.host import Host

C = TypeVar("C", Source, Sink, Journal)


def make_sources(config: Config, host: Host) -> dict[str, Source]:
    tables = config.sources.items()
    return {name: _make(f"sources.{name}", table, host.sources, config) for name, table in tables}


def make_sinks(config: Config, host: Host) -> dict[str, Sink]:
    tables = config.sinks.items()
    sinks = {name: _make(f"sinks.{name}", table, host.sinks, config) for name, table in tables}
    for name, sink in sinks.items():
        for kind in sink.settings.kinds or ():
            known = [k.name for each in host.detectors.values() for k in each.kinds]
            known += [k.name for k in ENGINE_KINDS]
            if kind not in known:
                raise WardbeatError(f"In sinks.{name}: kinds: {unknown('finding', kind, known)}")
    return sinks


def make_journal(config: Config, host: Host) -> Journal | None:
    """None where the store's own table is the journal."""
    if not config.journal:
        return None
    if not config.store.is_postgres:
        raise WardbeatError("A [journal] needs PostgreSQL. Change store.url, or leave it out.")
    return _make("journal", config.journal, host.journals, config)


def _make(place: str, table: dict[str, Any], classes: Mapping[str, type[C]], config: Config) -> C:
    """`place` is the table's name in the configuration: `journal`, or such as `sinks.ehr`."""
    section, dot, name = place.partition(".")
    kind = str(table.get("type", ""))
    if kind not in classes:
        what = f"{section.removesuffix('s')} type"
        raise WardbeatError(f"In {place}: {unknown(what, kind, list(classes))}")
    values = {key: value for key, value in table.items() if key != "type"}
    model = classes[kind].settings_model
    try:
        settings = model.model_validate(values, context={"folder": config.folder})
    except ValidationError as error:
        raise explain(error, f"In {place}") from None
    return classes[kind](name if dot else section, settings)


def route(sink: Sink, finding: Finding, partner: tuple[str, Priority] | None) -> Finding | None:
    """The finding as this sink should get it, or None.

    A sink that gets only one side of a hand-over must see a plain start or end instead.
    """
    settings: SinkSettings = sink.settings
    alert = finding.alert
    for_all_wards = settings.wards is None or finding.kind == ANALYSIS_DELAYED.name
    if not for_all_wards and fold(finding.location.ward) not in map(fold, settings.wards or ()):
        return None
    if not _passes(settings, finding.kind, alert.priority if alert else "none"):
        return None
    if alert and partner and not _passes(settings, *partner):
        plain = alert.model_copy(update={"phase": "end" if alert.ended else "start"})
        finding = finding.model_copy(update={"alert": plain})
    return finding if sink.wants(finding) else None


def _passes(settings: SinkSettings, kind: str, priority: Priority) -> bool:
    wanted = settings.kinds is None or kind in settings.kinds
    return wanted and PRIORITY_RANK[priority] >= PRIORITY_RANK[settings.min_priority]
