"""The processes that run on a store, and the leases by which they share its work.

On PostgreSQL a node stays alive by renewing its row, and its leases last as long as that row. Each
write under a lease first checks its token, so a node that was only paused can do no harm. On SQLite
a lock keeps the store to one engine, and a row only carries its process's report.
"""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple, TypeVar

from pydantic import ValidationError
from sqlalchemy import ColumnElement, Connection, Text, bindparam, cast, inspect, text
from sqlalchemy.exc import OperationalError
from sqlmodel import Session, col, delete, select, update

from ..core.health_reports import AnalysisReport, HealthReport, NodeReport
from . import Store, sqlite
from .damage import StoreDamaged
from .dialects import insert_into, is_postgres, upsert
from .liveness import EXPIRED, NOW_S
from .tables import LeaseRow, NodeRow

log = logging.getLogger(__name__)

_Report = TypeVar("_Report", bound=HealthReport)

_FENCE = (
    select(LeaseRow.name, LeaseRow.holder, LeaseRow.token)
    .where(col(LeaseRow.name).in_(bindparam("names", expanding=True)))
    .with_for_update(read=True)
)
_END_SESSIONS = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE application_name = :name AND usename = current_user"
)


class LeaseLost(Exception):
    """Another node has the work now."""


class Lease(NamedTuple):
    name: str
    holder: str
    token: int


def sink_lease(sink: str) -> str:
    return f"sink {sink}"


def fence(session: Session, *leases: Lease) -> None:
    """Raise unless they are still held. Then nobody can take them before this transaction ends."""
    names = {"names": [lease.name for lease in leases]}
    if set(map(tuple, session.connection().execute(_FENCE, names))) != set(leases):
        raise LeaseLost


def live_leases(session: Session) -> dict[str, Lease]:
    alive = select(NodeRow.name).where(~EXPIRED)
    rows = session.exec(select(LeaseRow).where(col(LeaseRow.holder).in_(alive)))
    return {row.name: Lease(row.name, row.holder, row.token) for row in rows}


def node_reports(session: Session) -> dict[str, NodeReport]:
    """Of every `serve` that has made one, by its name."""
    return _reports(session, NodeReport, ~col(NodeRow.analyses))


def analysis_reports(session: Session, of: str | None = None) -> list[AnalysisReport]:
    """Of every analysis process, or of those `of` one `serve`."""
    started_by = col(NodeRow.name).startswith(f"{of}/" if of else "", autoescape=True)
    return list(_reports(session, AnalysisReport, col(NodeRow.analyses) & started_by).values())


def _reports(
    session: Session, kind: type[_Report], condition: ColumnElement[bool]
) -> dict[str, _Report]:
    query = select(NodeRow.name, cast(NodeRow.report, Text)).where(condition).order_by(NodeRow.name)
    reports = {}
    for name, report in session.exec(query.where(~EXPIRED) if is_postgres(session) else query):
        # A node that has just joined has none yet. One that cannot be read counts as missing too.
        with suppress(ValidationError):
            reports[name] = kind.model_validate_json(report)
    return reports


def journals_in_use(session: Session) -> set[str]:
    """The identities of the outside journals that the nodes have open."""
    return {report.journal for report in node_reports(session).values() if report.journal}


def clear_reports(store: Store) -> None:
    """On SQLite, those of the last run."""
    with _replaced_if_damaged(store), store.write() as session:
        tables = inspect(session.connection()).get_table_names()
        store.is_damaged |= any(map(sqlite.SET_ASIDE.match, tables))
        session.exec(delete(NodeRow))


@contextmanager
def _replaced_if_damaged(store: Store) -> Iterator[None]:
    """On SQLite the table holds only reports, so an empty one is as good within a second."""
    try:
        yield
    except StoreDamaged:
        if store.server:
            raise
        with suppress(StoreDamaged), store.write() as session:
            sqlite.set_aside(session.connection(), "node")
            log.error("The table node was damaged, and is replaced. Run `wardbeat db check`.")


def clock_error_s(session: Session) -> float:
    """How far this machine's clock is from PostgreSQL's, at the least."""
    before_s, server_s, after_s = time.time(), session.exec(select(NOW_S)).one(), time.time()
    return max(before_s - float(server_s), float(server_s) - after_s, 0)


def _able(session: Session, processes: Sequence[str]) -> list[str]:
    """Those that are cut off from the journal get no work, unless no other is better off."""
    of_serve = {name: report.reach for name, report in node_reports(session).items()}
    reach = {name: of_serve.get(name.partition("/")[0]) for name in processes}
    is_choice = "steady" in reach.values()
    return sorted(name for name in processes if not (is_choice and reach[name] == "lost"))


class Node:
    """This process."""

    def __init__(self, store: Store, lease_s: float, analyses: bool) -> None:
        self.name = store.client
        self._store, self._lease_s = store, lease_s
        self._row = {"name": self.name, "analyses": analyses, "expires_s": 0, "report": {}}

    @contextmanager
    def present(self) -> Iterator[None]:
        """Stay alive within the block, however busy it is, and free every lease after it."""
        if not self._store.server:
            yield
            return
        leaving = threading.Event()
        keeper = threading.Thread(target=self._keep, args=(leaving,), daemon=True)
        # In its turn, so that it does not join while the partitions are being changed.
        with suppress(OperationalError), self._store.write() as session:
            self._renew(session.connection())
        keeper.start()
        try:
            yield
        finally:
            leaving.set()
            keeper.join(self._lease_s)
            with suppress(OperationalError), self._store.autocommit() as connection:
                connection.execute(delete(NodeRow).where(col(NodeRow.name) == self.name))

    def report(self, report: HealthReport) -> None:
        document = report.model_dump(mode="json") | {"store_damaged": self._store.is_damaged}
        with _replaced_if_damaged(self._store), self._store.write(alongside=True) as session:
            if self._store.server:
                mine = col(NodeRow.name) == self.name
                session.exec(update(NodeRow).where(mine).values(report=document))
            else:
                upsert(session, NodeRow, [{**self._row, "report": document}])

    def claim(self, name: str) -> Lease | None:
        """The lease, unless another node has it."""
        holder = col(LeaseRow.holder)
        statement = insert_into(LeaseRow, postgres=True).values(
            name=name, holder=self.name, token=1
        )
        statement = statement.on_conflict_do_update(
            index_elements=["name"],
            set_={"holder": self.name, "token": LeaseRow.token + 1},
            where=holder.not_in(select(NodeRow.name).where(NodeRow.name != self.name)),
        )
        with self._store.autocommit() as connection:
            token = connection.scalar(statement.returning(LeaseRow.token))
        return Lease(name, self.name, token) if token else None

    def release(self, lease: Lease) -> None:
        held = col(LeaseRow.name) == lease.name, col(LeaseRow.token) == lease.token
        with self._store.autocommit() as connection:
            connection.execute(update(LeaseRow).where(*held).values(holder=""))

    def share(self, names: Sequence[str]) -> tuple[list[Lease], list[Lease]]:
        """Claim an equal share among the analysis processes.

        Returns the leases to keep, and those to release for another node.
        """
        with self._store.read() as session:
            peers = session.exec(select(NodeRow.name).where(col(NodeRow.analyses))).all()
            rows = session.exec(select(LeaseRow).where(col(LeaseRow.holder).in_(peers)))
            held = {row.name: Lease(row.name, row.holder, row.token) for row in rows}
            able = _able(session, peers)
        mine = [held[name] for name in names if name in held and held[name].holder == self.name]
        quota = len(names[able.index(self.name) :: len(able)]) if self.name in able else 0
        for name in names:
            if len(mine) < quota and name not in held and (lease := self.claim(name)):
                mine.append(lease)
        return mine[:quota], mine[quota:]

    def _keep(self, leaving: threading.Event) -> None:
        renewed_s, patient_until_s = time.monotonic(), 0.0
        while not leaving.wait(self._lease_s / 10):
            # The node's other work meets the same failure, and reports it.
            with suppress(Exception), self._store.autocommit() as connection:
                self._renew(connection)
                before_s, renewed_s = renewed_s, time.monotonic()
                if renewed_s - before_s > self._lease_s / 2:
                    # The store may have been away for all. The others get their time to come back.
                    patient_until_s = renewed_s + self._lease_s
                elif renewed_s > patient_until_s:
                    self._evict(connection)

    def _renew(self, connection: Connection) -> None:
        expiry = {"expires_s": NOW_S + self._lease_s}
        row = insert_into(NodeRow, postgres=True).values({**self._row, **expiry})
        connection.execute(row.on_conflict_do_update(index_elements=["name"], set_=expiry))

    def _evict(self, connection: Connection) -> None:
        expired = select(NodeRow.name).where(EXPIRED, NodeRow.name != self.name)
        for name in connection.scalars(expired).all():
            log.warning("Node %s has not renewed its lease, and loses its work.", name)
            # It may have been paused in the middle of a transaction, with locks that others need.
            connection.execute(_END_SESSIONS, {"name": name})
            row = expired.where(NodeRow.name == name).with_for_update(skip_locked=True)
            connection.execute(delete(NodeRow).where(col(NodeRow.name).in_(row)))
