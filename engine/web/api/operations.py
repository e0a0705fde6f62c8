"""Feeds, the outbox, messages and the audit trail, for an admin of every ward."""

from typing import Annotated, Any, TypeAlias

from fastapi import Query
from pydantic import BaseModel, Field

from ...admin import operations
from ...admin.routing import make_journal
from ...admin.status import read_status
from ...store import outbox, resends
from ..auth import Admin, TheApp
from .common import Body, Limit, make_router

router = make_router("Operations")

_Within: TypeAlias = Annotated[float | None, Query(gt=0, description="How far back.")]
_SHOWN_BYTES = 200_000


class Entries(Body):
    ids: list[Annotated[int, Field(ge=1, le=2**62)]] = Field(default_factory=list)
    all_dead: bool = False


class Discarded(Entries):
    reason: str = Field(min_length=1, max_length=1000)


class Count(BaseModel):
    count: int


class Message(BaseModel, use_attribute_docstrings=True):
    summary: operations.MessageSummary
    text: str
    """Its first 200,000 bytes."""


@router.get("/status")
def status(state: TheApp, user: Admin) -> dict[str, Any]:
    """Sources, sinks, beds and problems, as `wardbeat status --json` gives them."""
    with state.store.read() as session:
        return read_status(session, state.config)


@router.get("/outbox")
def list_outbox(
    state: TheApp, user: Admin, dead: bool = False, limit: Limit = 200
) -> list[operations.OutboxEntry]:
    """Dead letters, then what waits, in the order that it will go."""
    with state.store.read() as session:
        return operations.list_outbox(session, dead=dead, limit=limit)


@router.post("/outbox/retry")
def retry(entries: Entries, state: TheApp, user: Admin) -> Count:
    """Send dead letters again, as their findings stand now."""
    with state.store.write() as session:
        dead = [row for row in outbox.chosen(session, entries.ids, entries.all_dead) if row.dead]
        resends.retry(session, dead, user.name)
    return Count(count=len(dead))


@router.post("/outbox/discard")
def discard(entries: Discarded, state: TheApp, user: Admin) -> Count:
    """Give up on entries. The findings stay in the store."""
    with state.store.write() as session:
        rows = outbox.chosen(session, entries.ids, entries.all_dead)
        outbox.discard(session, rows, user.name, entries.reason)
    return Count(count=len(rows))


@router.get("/messages")
def search_messages(
    state: TheApp,
    user: Admin,
    text: str | None = None,
    failed: bool = False,
    source: str | None = None,
    patient: str | None = None,
    within_s: _Within = None,
    limit: Limit = 50,
) -> list[operations.MessageSummary]:
    """Newest first."""
    wanted = operations.MessageFilter(text, failed, source, patient, within_s)
    with state.store.read() as session:
        found = operations.search_messages(session, wanted, limit)
    state.note_views(user.name, "message list", (each["patient"] for each in found))
    return found


@router.get("/messages/{number}")
def show_message(number: int, state: TheApp, user: Admin) -> Message:
    """One message as it came."""
    with state.store.write() as session:
        summary, raw = operations.view_message(session, user.name, number)
    return Message(summary=summary, text=raw[:_SHOWN_BYTES].decode(errors="backslashreplace"))


@router.post("/messages/{number}/reprocess", status_code=204)
def reprocess(number: int, state: TheApp, user: Admin) -> None:
    """Read a rejected message again with today's configuration, and analyse it if it passes."""
    outside = make_journal(state.config, state.host)
    operations.reprocess_message(state.store, outside, state.sources, user.name, number)


@router.get("/audit")
def list_audit(
    state: TheApp,
    user: Admin,
    actor: str | None = None,
    patient: str | None = None,
    within_s: _Within = None,
    limit: Limit = 200,
) -> list[operations.AuditEntry]:
    """Who changed what, and who viewed which patient, newest first."""
    with state.store.read() as session:
        return operations.list_audit(
            session, actor=actor, patient=patient, within_s=within_s, limit=limit
        )
