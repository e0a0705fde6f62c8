"""The journal as one replicated stream."""

from collections.abc import AsyncGenerator, Collection

from wardbeat.engine import Journal

from .settings import JetStreamSettings


class JetStreamJournal(Journal):
    type = "jetstream"
    settings_model = JetStreamSettings

    def __init__(self, name: str, settings: JetStreamSettings) -> None:
        # Only a node that has this journal needs the client.
        from .connection import NatsConnection
        from .stream import JournalStream

        super().__init__(name, settings)
        self._nats, self._stream = NatsConnection(settings), JournalStream(settings)

    async def open(self, owner: str, after: int) -> str:
        return await self._nats.call(lambda client: self._stream.open(client, owner, after))

    async def last_position(self) -> int | None:
        return await self._nats.call(self._stream.last_position)

    async def append(self, slot: int | None, record: bytes) -> int:
        return await self._nats.call(lambda client: self._stream.append(client, slot, record))

    async def follow(
        self, slots: Collection[int], after: int
    ) -> AsyncGenerator[list[tuple[int, bytes]]]:
        from .stream import PullConsumer

        consumer = PullConsumer(self._stream, slots, after)
        try:
            while True:
                yield await self._nats.call(consumer.read)
        finally:
            await consumer.close()

    async def trim(self, through: int) -> None:
        await self._nats.call(lambda client: self._stream.trim(client, through))

    async def close(self) -> None:
        await self._nats.close()
