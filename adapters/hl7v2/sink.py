"""The sink of type "acm": alerts to an IHE alarm manager, which pages the nurses."""

import asyncio
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

from pydantic import Field

from wardbeat.adapters.common.tls import ClientTls
from wardbeat.engine import Alert, DeliveryRejected, Finding, RetryLater, Sink, SinkSettings

from .alarm import AlarmSettings, encode_alarm, event_time
from .client import MllpClient

_RAISING = ("start", "escalate")
"""The phases that call a nurse. One that is withheld must show as a dead letter."""


class AcmSettings(SinkSettings, AlarmSettings):
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(gt=0, le=65535)]
    tls: ClientTls | None = None
    timeout_s: Annotated[float, Field(gt=0)] = 10.0
    max_age_s: Annotated[float, Field(gt=0)] = 600.0
    """Page nobody about what happened longer ago than this."""
    connections: Annotated[int, Field(ge=1, le=64)] = 8
    """The most at once. A further one is opened only while an acknowledgement is slow to come."""


class AcmSink(Sink):
    type = "acm"
    settings_model = AcmSettings
    settings: AcmSettings

    def __init__(self, name: str, settings: SinkSettings) -> None:
        super().__init__(name, settings)
        self.concurrent_sends = self.settings.connections
        self._idle: MllpClient | None = None
        self._busy: set[MllpClient] = set()
        self._never_offered: dict[str, bool] = {}
        """By open alert. One that is not here may have been paged before a restart."""

    def wants(self, finding: Finding) -> bool:
        alert = finding.alert
        if alert is None or alert.phase == "absorbed":
            return False
        # An ended alert may go on under a graver finding, which a second end would cancel.
        return not (alert.phase == "update" and alert.ended)

    async def send(self, findings: Sequence[Finding]) -> None:
        for finding in filter(self.wants, findings):
            if alert := finding.alert:
                if self._is_due(finding, alert):
                    self._never_offered[alert.id] = False
                    await self._page(finding, alert)
                elif alert.phase in _RAISING and not alert.ended:
                    if alert.phase == "start":
                        self._never_offered.setdefault(alert.id, finding.late)
                    raise DeliveryRejected(
                        "The alert is older than max_age_s, so nobody was paged. If the signal is "
                        "live, check the monitor's clock and the source's timezone."
                    )
                if alert.ended:
                    self._never_offered.pop(alert.id, None)

    async def check(self) -> str:
        async with self._new_client() as client:
            await client.connect()
        security = " over TLS" if self.settings.tls else ""
        return f"{client.address} takes a connection{security}; no alarm was sent"

    async def close(self) -> None:
        for client in filter(None, (self._idle, *self._busy)):
            client.close()

    def _is_due(self, finding: Finding, alert: Alert) -> bool:
        """An end is owed, however old, unless the start is known never to have left."""
        if alert.ended:
            return not self._never_offered.get(alert.id)
        # Other phases carry no time of their own, so only late signal makes them old.
        is_datable = alert.phase in _RAISING or finding.late
        return not (is_datable and self._is_old(finding, alert))

    def _is_old(self, finding: Finding, alert: Alert) -> bool:
        happened_s = event_time(finding, alert).timestamp() + finding.clock_offset_s
        return time.time() - happened_s > self.settings.max_age_s

    async def _page(self, finding: Finding, alert: Alert) -> None:
        message = await asyncio.to_thread(encode_alarm, finding, alert, self.settings)
        with self._free_client() as client:
            answer = await client.exchange(message)
        if answer.accepted:
            return
        # The receiver's own text may name the patient.
        condition = f" (condition {answer.condition[:3]})" if answer.condition.isdigit() else ""
        cause = (
            f"{client.address} refused the alarm with {answer.code[:2]}{condition}. "
            "Its own log should say why."
        )
        # A refusal that never ends must not be tried for ever.
        if answer.is_final or self._is_old(finding, alert):
            raise DeliveryRejected(cause)
        raise RetryLater(cause)

    @contextmanager
    def _free_client(self) -> Iterator[MllpClient]:
        client, self._idle = self._idle or self._new_client(), None
        self._busy.add(client)
        try:
            yield client
        finally:
            self._busy.remove(client)
            # A receiver that serves one connection at a time is waiting for this one to close.
            if self._busy:
                client.close()
            else:
                self._idle = client

    def _new_client(self) -> MllpClient:
        settings = self.settings
        tls = settings.tls.context() if settings.tls else None
        return MllpClient(settings.host, settings.port, tls=tls, timeout_s=settings.timeout_s)
