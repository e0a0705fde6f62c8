"""An `Intake` that stands for the engine, and remembers what a source hands it."""

import asyncio

from wardbeat.engine import IntakeUnavailable


class RecordingIntake:
    """Clear `durable` to hold commits back. Set `failure` to fail them, or `room` to run out."""

    def __init__(self, cursor=None, room=None):
        self.contents, self.accepted, self.rejected = [], [], []
        self.stored_cursor, self.room = cursor, room
        self.durable = asyncio.Event()
        self.durable.set()
        self.waiting = 0
        self.failure = self.address = self.problem = None
        self.warnings = ""

    @property
    def port(self):
        return int(self.address.rpartition(":")[2])

    @property
    def reasons(self):
        return [reason for _, reason in self.rejected]

    async def accept(self, raw, contents, *, cursor=None):
        if self.room is not None and len(self.accepted) >= self.room:
            raise IntakeUnavailable("The disk is full.")
        await self._commit(cursor)
        self.accepted.append(raw)
        self.contents += contents

    async def reject(self, raw, reason, *, cursor=None):
        await self._commit(cursor)
        self.rejected.append((raw, reason))

    async def cursor(self):
        return self.stored_cursor

    def ready(self, address):
        self.address = address

    def warn(self, problem):
        self.problem = problem
        self.warnings += problem or ""

    async def _commit(self, cursor):
        self.waiting += 1
        await self.durable.wait()
        self.waiting -= 1
        if self.failure:
            raise self.failure
        self.stored_cursor = cursor or self.stored_cursor
