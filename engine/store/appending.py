"""Making messages durable: in the store's own table, or in a journal outside it."""

import asyncio
import logging
import secrets
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from sqlmodel import Session

from ..core.errors import WardbeatError
from ..sdk.connectors import Journal
from . import Store, get_state, journal, partitions, set_state, sqlite
from .damage import StoreDamaged
from .liveness import live_nodes
from .nodes import journals_in_use

log = logging.getLogger(__name__)

_KIND = "journal"
_TABLE = "table"
_OWNER = "journal owner"
_MARK_S = 45
"""Longer than an append can take."""


class Appender:
    """To the store's table."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.position = 0
        """The last that is known, where the table does not show it."""
        self.identity: str | None = None
        """Of a journal outside the store, once it is known to fit."""
        # A thread of its own, so that no slow sink or request can hold up an acknowledgement.
        self._thread = ThreadPoolExecutor(1, "journal")

    def register(self) -> None:
        """Refuse to number messages in another way than the other nodes do."""
        if self._store.server:
            _agree_on(self._store, _TABLE)

    async def append(self, rows: list[dict[str, Any]], cursors: Mapping[str, str]) -> int:
        """Returns a position at or after all of them."""
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(self._thread, self._commit, rows, cursors)

    def read_cursor(self, source: str) -> str | None:
        with self._store.read() as session:
            cursor: str | None = get_state(session, f"cursor {source}")
            return cursor

    async def look(self) -> None:
        """Raise if the journal cannot be reached."""

    async def trim(self) -> None:
        """Drop what the store has taken over."""

    async def close(self) -> None:
        self._thread.shutdown(wait=False)

    def _commit(self, rows: list[dict[str, Any]], cursors: Mapping[str, str]) -> int:
        def append(session: Session) -> int:
            journal.append(session, rows)
            for source, cursor in cursors.items():
                set_state(session, f"cursor {source}", cursor)
            return journal.last_position(session)

        try:
            with self._store.write(alongside=True) as session:
                return append(session)
        except StoreDamaged:
            if self._store.server:
                raise
        # In one transaction, so that nothing is set aside unless that is the cure.
        with self._store.write() as session:
            _set_old_messages_aside(session)
            position = append(session)
        log.error("The table message is damaged. Old messages are hidden until `db repair`.")
        return position


class OutsideAppender(Appender):
    """To a `Journal`, which goes on taking messages while the store is away."""

    def __init__(self, store: Store, outside: Journal) -> None:
        super().__init__(store)
        self._outside = outside
        self._saving_cursors: asyncio.Future[int] | None = None
        self._marks, self._marked_s = (0, 0), 0.0
        """Where the journal ended, the last two times that it was trimmed."""

    def register(self) -> None:
        _agree_on(self._store, self._outside.type)

    async def append(self, rows: list[dict[str, Any]], cursors: Mapping[str, str]) -> int:
        if not self.identity:
            await self.look()
        for wave in _waves(rows):
            sent = (self._outside.append(row["slot"], journal.to_record(row)) for row in wave)
            for outcome in await asyncio.gather(*sent, return_exceptions=True):
                if isinstance(outcome, BaseException):
                    raise outcome
                self.position = max(self.position, outcome)
        # No acknowledgement waits for the store. A cursor that lags only brings repeats.
        if cursors and (self._saving_cursors is None or self._saving_cursors.done()):
            self._saving_cursors = asyncio.ensure_future(super().append([], cursors))
            self._saving_cursors.add_done_callback(
                lambda done: done.cancelled() or done.exception()
            )
        return self.position

    async def look(self) -> None:
        known = self.position
        last = await self._outside.last_position() if self.identity else None
        if last is None or last < known:
            self.identity = None
            identity, last = await open_outside(self._store, self._outside)
            if last < known:
                log.error("The journal has lost its messages from %d to %d.", last + 1, known)
            self.identity, self.position, self._marks = identity, last, (0, 0)
        self.position = max(self.position, last)

    async def trim(self) -> None:
        """One mark late, as a large record may be kept in parts that lie before its position."""
        older, newer = self._marks
        is_due = self.identity and time.monotonic() - self._marked_s >= _MARK_S
        if is_due and (await self._store.read_in_thread(partitions.slowest)).position >= newer:
            if older:
                await self._outside.trim(through=older)
            self._marks = newer, await self._outside.last_position() or 0
            self._marked_s = time.monotonic()

    async def close(self) -> None:
        await self._outside.close()
        await super().close()


async def open_outside(store: Store, outside: Journal) -> tuple[str, int]:
    """Make the journal if need be, and see that it fits. Returns its identity and last position."""

    def expected(session: Session) -> tuple[str, int, set[str]]:
        used = max(journal.last_position(session), partitions.furthest_position(session))
        return get_state(session, _OWNER), used, journals_in_use(session)

    owner, used, in_use = await store.read_in_thread(expected)
    identity = await outside.open(owner, after=used)
    if in_use and identity not in in_use:
        raise WardbeatError(
            "The other nodes have another journal. Give this one the same [journal] table."
        )
    # Messages that took the positions of older ones would be passed over in silence.
    if (last := await outside.last_position() or 0) < used:
        raise WardbeatError(
            f"The journal ends at {last}, before the store's {used}, so it is an old copy. "
            "Delete it, and it is made anew."
        )
    return identity, last


def make_appender(store: Store, outside: Journal | None) -> Appender:
    return OutsideAppender(store, outside) if outside else Appender(store)


def append_one(store: Store, outside: Journal | None, row: dict[str, Any]) -> None:
    """For a caller with no event loop. It closes the journal."""

    async def append() -> None:
        try:
            await appender.append([row], {})
        finally:
            await appender.close()

    appender = make_appender(store, outside)
    appender.register()
    asyncio.run(append())


def _set_old_messages_aside(session: Session) -> None:
    """A new row can meet a damaged page of old ones, as it does in the middle of an index."""
    old = sqlite.set_aside(session.connection(), "message")
    run = session.connection().exec_driver_sql
    run(
        "INSERT INTO sqlite_sequence SELECT 'message', seq FROM sqlite_sequence WHERE name = ?",
        (old,),
    )
    needed_after = partitions.slowest(session).replay_after
    run(f"INSERT INTO message SELECT * FROM {old} WHERE id > ?", (needed_after,))


def _waves(rows: list[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """Runs of rows whose order does not matter, so that any of them may be tried again alone."""
    wave: dict[str | None, dict[str, Any]] = {}
    for row in rows:
        bed = None if row["slot"] is None else f"{row['slot']} {row['place']}"
        if wave and (bed is None or bed in wave or None in wave):
            yield list(wave.values())
            wave = {}
        wave[bed] = row
    yield list(wave.values())


def _agree_on(store: Store, kind: str) -> None:
    with store.write() as session:
        agreed = get_state(session, _KIND)
        if agreed not in (None, _TABLE, kind):
            raise WardbeatError(
                f"The journal of {store.place} is of type {agreed}. Give this node the same "
                "[journal] table as the others."
            )
        if agreed == _TABLE != kind and live_nodes(session):
            raise WardbeatError(
                f"Nodes with no [journal] are running on {store.place}. Stop them all first."
            )
        set_state(session, _KIND, kind)
        set_state(session, _OWNER, get_state(session, _OWNER) or secrets.token_hex(8))
