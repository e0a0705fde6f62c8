"""The requests that make, write and read one stream.

A record goes to the subject of its slot. One that is too large for a message is cut up: its first
parts go to a subject that nobody follows, and its last part names their positions.
"""

import json
import logging
import secrets
from collections.abc import Collection
from contextlib import suppress

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import JetStreamContext, api
from nats.js.errors import NotFoundError

from wardbeat.engine import WardbeatError

from .connection import FAILURES, REQUEST_TIMEOUT_S
from .settings import JetStreamSettings

log = logging.getLogger(__name__)

_OWNER, _IDENTITY = "wardbeat.store", "wardbeat.identity"
_PARTS = "Wardbeat-Parts"
_PART_BYTES = 1_000_000
_HEADER_BYTES = 16_000
_PULL = json.dumps({"batch": 1_000_000, "max_bytes": 4 * _PART_BYTES, "expires": 100_000_000})
"""Whatever comes within 0.1 s. The server ends each such batch with a status, even an empty one."""
_PULL_ENDS = ("404", "408", "409")
_ABANDONED_S = 30


class JournalStream:
    def __init__(self, settings: JetStreamSettings) -> None:
        self.name, self._replicas = settings.stream, settings.replicas

    async def last_position(self, client: Client) -> int | None:
        try:
            return (await self._info(client)).state.last_seq
        except NotFoundError:
            return None

    async def open(self, client: Client, owner: str, after: int) -> str:
        """Of two nodes that make it at once, one fails, and finds it at its next try."""
        try:
            info = await self._info(client)
        except NotFoundError:
            info = await _api(client).add_stream(
                name=self.name,
                subjects=[f"{self.name}.>"],
                num_replicas=self._replicas,
                storage=api.StorageType.FILE,
                # A full stream must refuse what is new, and never drop what was acknowledged.
                discard=api.DiscardPolicy.NEW,
                first_seq=after + 1,
                metadata={_OWNER: owner, _IDENTITY: secrets.token_hex(8)},
            )
        metadata = info.config.metadata or {}
        if metadata.get(_OWNER) != owner:
            raise WardbeatError(
                f"The stream {self.name} was not made for this store. Give journal.stream "
                "another name, or delete the stream if nothing uses it."
            )
        return metadata[_IDENTITY]

    async def append(self, client: Client, slot: int | None, record: bytes) -> int:
        size = min(max(client.max_payload - _HEADER_BYTES, client.max_payload // 2), _PART_BYTES)
        *first, last = [record[at : at + size] for at in range(0, len(record), size)] or [b""]
        publish = _api(client).publish
        parts = [str((await publish(f"{self.name}.part", part)).seq) for part in first]
        headers = {_PARTS: " ".join(parts)} if parts else None
        return (await publish(self.subject(slot), last, headers=headers)).seq

    async def trim(self, client: Client, through: int) -> None:
        await _api(client).purge_stream(self.name, seq=through + 1)

    def subject(self, slot: int | None) -> str:
        return f"{self.name}.{'all' if slot is None else slot}"

    async def _info(self, client: Client) -> api.StreamInfo:
        info = await _api(client).stream_info(self.name)
        # Without a leader any replica may answer, with an end that is out of date.
        if info.cluster and info.cluster.replicas and not info.cluster.leader:
            raise ConnectionError("the stream has no leader")
        return info


class PullConsumer:
    """Its place is kept here and not on the servers, so after any doubt it just starts again."""

    def __init__(self, stream: JournalStream, slots: Collection[int], after: int) -> None:
        self._stream, self._after = stream, after
        self._subjects = [stream.subject(slot) for slot in (None, *slots)]
        self._inbox: Subscription | None = None
        self._pull_subject, self._delivered = "", 0

    async def read(self, client: Client) -> list[tuple[int, bytes]]:
        try:
            self._inbox = self._inbox or await self._subscribe(client)
            messages = await self._pull(client, self._inbox)
            batch = [
                (position, await self._reassemble(client, message))
                for message in messages
                # A replica that lags starts a new consumer at its own end.
                if (position := message.metadata.sequence.stream) > self._after
            ]
        except BaseException:
            await self.close()
            raise
        self._after = batch[-1][0] if batch else self._after
        return batch

    async def close(self) -> None:
        inbox, self._inbox = self._inbox, None
        if inbox:
            with suppress(*FAILURES):
                await inbox.unsubscribe()

    async def _subscribe(self, client: Client) -> Subscription:
        consumer = await _api(client).add_consumer(
            self._stream.name,
            filter_subjects=self._subjects,
            deliver_policy=api.DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=self._after + 1,
            ack_policy=api.AckPolicy.NONE,
            num_replicas=1,
            mem_storage=True,
            inactive_threshold=_ABANDONED_S,
        )
        self._pull_subject = f"$JS.API.CONSUMER.MSG.NEXT.{self._stream.name}.{consumer.name}"
        self._delivered = 0
        return await client.subscribe(client.new_inbox())

    async def _pull(self, client: Client, inbox: Subscription) -> list[Msg]:
        """The client's own `fetch` cannot tell an idle stream from a consumer that has died."""
        await client.publish(self._pull_subject, _PULL.encode(), reply=inbox.subject)
        messages: list[Msg] = []
        while True:
            message = await inbox.next_msg(REQUEST_TIMEOUT_S)
            if status := JetStreamContext.is_status_msg(message):
                if status not in _PULL_ENDS:
                    raise ConnectionError(f"the consumer answers {status}")
                return messages
            self._delivered += 1
            if message.metadata.sequence.consumer != self._delivered:
                raise ConnectionError("a message was lost on its way")
            messages.append(message)

    async def _reassemble(self, client: Client, last: Msg) -> bytes:
        positions = (last.headers or {}).get(_PARTS, "").split()
        try:
            parts = [await _api(client).get_msg(self._stream.name, int(at)) for at in positions]
        except NotFoundError:
            # Its sender was paused between the parts for longer than it may wait for an answer.
            position = last.metadata.sequence.stream
            log.error("Journal record %d is incomplete in JetStream, and is skipped.", position)
            return b""
        return b"".join([*(part.data or b"" for part in parts), last.data])


def _api(client: Client) -> JetStreamContext:
    return client.jetstream(timeout=REQUEST_TIMEOUT_S)
