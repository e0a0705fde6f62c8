"""NATS JetStream as the journal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wardbeat.engine import hookimpl

if TYPE_CHECKING:
    from wardbeat.engine import Journal


@hookimpl
def wardbeat_journals() -> list[type[Journal]]:
    from .journal import JetStreamJournal

    return [JetStreamJournal]
