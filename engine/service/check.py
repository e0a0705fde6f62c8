"""Testing a configuration without taking a message in or sending a finding out."""

import asyncio
import os
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any

from ..admin.routing import make_journal, make_sinks, make_sources
from ..admin.status import current_status
from ..admin.status.limits import intake_refusal
from ..admin.wards import list_wards
from ..core.config import Config
from ..core.errors import WardbeatError
from ..core.logs import describe
from ..pipeline.plan import make_plan, rival_providers
from ..pipeline.profiles import Profile
from ..sdk.connectors import Journal, Sink
from ..sdk.host import Host
from ..store import host_name, lock, open_store, store_path
from ..store.damage import DAMAGED
from ..store.integrity import check_integrity
from ..store.liveness import live_nodes
from ..store.sqlite import wal_fault_warning
from . import http

_TIMEOUT_S = 30
_EACH_TABLE_S = 3
_IN_USE = "not tested, as the engine is running: see `wardbeat status`"


async def run_checks(config: Config) -> list[dict[str, Any]]:
    host = Host()
    sources, sinks = make_sources(config, host), make_sinks(config, host)
    journal = make_journal(config, host)
    running = await asyncio.to_thread(_is_running_here, config)
    checks: dict[str, Awaitable[str]] = {
        "store": _check_store(config),
        "plugins": _check_plugins(config, host),
        "http": _passing(_IN_USE) if running else _check_http(config),
    }
    if not config.store.is_postgres and (warning := wal_fault_warning()):
        checks["sqlite"] = _passing(f"Warning: {warning}")
    if journal:
        checks["journal"] = _check_journal(journal)
    for name, source in sources.items():
        checks[f"source {name}"] = _passing(_IN_USE) if running else source.check()
    for name, sink in sinks.items():
        checks[f"sink {name}"] = _check_sink(sink)
    return await asyncio.gather(*(_outcome(part, check) for part, check in checks.items()))


async def _outcome(part: str, check: Awaitable[str]) -> dict[str, Any]:
    try:
        return {"part": part, "ok": True, "result": await asyncio.wait_for(check, _TIMEOUT_S)}
    except TimeoutError:
        return {"part": part, "ok": False, "result": f"No answer within {_TIMEOUT_S} s."}
    except Exception as error:
        return {"part": part, "ok": False, "result": describe(error)}


def _is_running_here(config: Config) -> bool:
    if not config.store.is_postgres:
        return lock.is_held(store_path(config))
    with suppress(WardbeatError), open_store(config, missing="fail").read() as session:
        return any(name.startswith(f"{host_name()}:") for name in live_nodes(session))
    return False


async def _passing(result: str) -> str:
    return result


async def _check_store(config: Config) -> str:
    store = open_store(config, missing="empty")
    store.close()
    # A running engine may have met damage that the short search below would miss.
    if store.place and DAMAGED in (await asyncio.to_thread(current_status, config))["problems"]:
        raise WardbeatError(DAMAGED)
    if config.store.is_postgres:
        return f"{store.place} opens" if store.server else "the database opens, and is empty"
    path = store_path(config)
    nearest = next(place for place in (path, *path.parents) if place.exists())
    if not os.access(nearest, os.W_OK):
        raise WardbeatError(f"Cannot write {nearest}. Run as its owner, or change store.url.")
    if path.parent.exists() and (refusal := intake_refusal(config, 0)):
        raise WardbeatError(refusal)
    if not store.path:
        return f"{path} will be created"
    damaged, partly_read = await asyncio.to_thread(check_integrity, store, _EACH_TABLE_S)
    if damaged:
        raise WardbeatError(
            f"The store is damaged in {', '.join(damaged)}. Run `wardbeat db check`."
        )
    if partly_read:
        return f"{path} opens. Only `wardbeat db check` reads all of {', '.join(partly_read)}"
    return f"{path} opens, and shows no damage"


async def _check_plugins(config: Config, host: Host) -> str:
    with open_store(config, missing="empty").read() as session:
        profiles = {f"ward {ward.name}": ward.live_profile for ward in list_wards(session)}
    problems = [
        f"On {place}, {planned.problem}."
        for place, profile in {"the default profile": Profile.load(), **profiles}.items()
        for planned in make_plan(profile, host.detectors)
        if planned.problem
    ]
    if host.problems or problems:
        raise WardbeatError(" ".join([*host.problems, *problems]))
    warnings = [
        f". Warning: on {place}, {rivalry}"
        for place, profile in profiles.items()
        for rivalry in rival_providers(profile, host.detectors)
    ]
    return f"{len(host.detectors)} detectors load{''.join(warnings)}"


async def _check_http(config: Config) -> str:
    http.server_config(http.make_app(), config.http)
    http.bind(config.http).close()
    return f"can listen on {config.http.host}:{config.http.port}"


async def _check_journal(journal: Journal) -> str:
    try:
        last = await journal.last_position()
    finally:
        await journal.close()
    return "it answers, and will be created" if last is None else f"it ends at position {last}"


async def _check_sink(sink: Sink) -> str:
    try:
        return await sink.check()
    finally:
        await sink.close()
