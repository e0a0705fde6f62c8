"""The limits at which intake stops."""

import shutil

from sqlmodel import Session

from ...core.config import Config
from ...store import journal, partitions, store_path


def backlog(session: Session, known_position: int) -> int:
    """Messages after the slowest partition's place. A journal outside may be ahead of the table."""
    last = max(journal.last_position(session), known_position)
    return max(last - partitions.slowest(session).position, 0)


def intake_refusal(config: Config, waiting_messages: int) -> str | None:
    """Why nothing more may be acknowledged, if so."""
    limits = config.limits
    if not config.store.is_postgres:
        free_mb = shutil.disk_usage(store_path(config).parent).free // 1_000_000
        if free_mb < limits.min_free_disk_mb:
            return "The store's disk is full. Free some space, or lower limits.min_free_disk_mb."
    if waiting_messages >= limits.journal_backlog:
        return "The journal is full of messages that wait for analysis (limits.journal_backlog)."
    return None
