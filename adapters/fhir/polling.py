"""Asking a FHIR server, again and again, for the Observations that are new."""

import hashlib
from collections.abc import AsyncGenerator, AsyncIterator
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qsl, urlencode, urljoin

from pydantic import Field, field_validator

from wardbeat.engine import RetryLater, Settings

from .document import Json, serialise
from .elements import Bundle, Resource
from .server import FhirServer

MAX_PAGE_SIZE = 10_000


class PollSettings(Settings):
    query: str
    """Search parameters that select the waveforms, such as "code=131328"."""
    every_s: float = Field(5, gt=0)
    page_size: int = Field(50, ge=1, le=1000)
    overlap_s: float = Field(5, ge=0)
    """How far each search reaches behind the cursor, for writes that were slow to commit."""
    first_lookback_s: float = Field(3600, ge=0, le=1e9)
    """How far back the very first search goes."""

    @field_validator("query")
    @classmethod
    def _leaves_order_to_us(cls, query: str) -> str:
        query = query.removeprefix("Observation").removeprefix("?")
        parameters = parse_qsl(query)
        if query and not parameters:
            raise ValueError('write search parameters, such as "code=131328"')
        if {"_count", "_lastUpdated", "_sort"} & dict(parameters).keys():
            raise ValueError("leave out _count, _lastUpdated and _sort, which polling sets")
        return query


class Poller:
    """The cursor is a time on the server's own clock, so ours does not matter."""

    def __init__(self, server: FhirServer, settings: PollSettings, cursor: str | None) -> None:
        self._server, self._settings = server, settings
        first = datetime.now(UTC) - timedelta(seconds=settings.first_lookback_s)
        self._cursor = datetime.fromisoformat(cursor) if cursor else first
        # What the overlap brings again. After a restart it is the engine that drops repeats.
        self._seen: dict[bytes, datetime] = {}

    async def new_observations(self) -> AsyncGenerator[tuple[Json, str]]:
        """Each with the cursor to store with it. One counts as done when the next is asked for."""
        overlap = timedelta(seconds=self._settings.overlap_s)
        async for page in self._pages(self._cursor - overlap):
            for observation in page:
                updated = self._updated(observation)
                digest = hashlib.sha256(serialise(observation)).digest()
                if digest not in self._seen:
                    cursor = max(self._cursor, updated)
                    yield observation, cursor.isoformat()
                    self._cursor, self._seen[digest] = cursor, updated
            horizon = self._cursor - overlap - timedelta(seconds=1)
            self._seen = {key: time for key, time in self._seen.items() if time >= horizon}

    async def check(self) -> None:
        """Raise unless the server can be searched, and dates what it finds."""
        self._observations(await self._server.get_bundle(self._url(self._cursor, 1)))

    async def _pages(self, since: datetime) -> AsyncIterator[list[Json]]:
        count = self._settings.page_size
        url = self._url(since, count)
        followed: set[str] = set()
        while True:
            bundle = await self._server.get_bundle(url)
            yield (page := self._observations(bundle))
            if bundle.next_url:
                url = self._next_url(bundle.next_url, followed)
            elif len(page) == count and count < MAX_PAGE_SIZE and not followed:
                # A server without next links: go on from the last time, or ask for more of it.
                last = self._updated(page[-1])
                since, count = (last, count) if last > since else (since, 2 * count)
                url = self._url(since, count)
            else:
                return

    def _url(self, since: datetime, count: int) -> str:
        time = since.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        ours = {"_lastUpdated": f"ge{time}", "_sort": "_lastUpdated", "_count": str(count)}
        parameters = [*parse_qsl(self._settings.query), *ours.items()]
        return f"{self._server.url}/Observation?{urlencode(parameters)}"

    def _next_url(self, link: str, followed: set[str]) -> str:
        try:
            url = urljoin(f"{self._server.url}/", link)
        except ValueError:
            url = ""
        if not self._server.holds(url):
            raise RetryLater(
                f"The link to the next page leads away from {self._server.url}, and was not "
                "followed. Set server.url to the base that the server calls itself by."
            )
        if url in followed:
            raise RetryLater(f"The next-page links of {self._server.url} loop. Tell its admin.")
        followed.add(url)
        return url

    def _observations(self, bundle: Bundle) -> list[Json]:
        observations = bundle.resources("Observation")
        times = [self._updated(observation) for observation in observations]
        if times != sorted(times) and (bundle.next_url or len(times) >= self._settings.page_size):
            raise RetryLater(
                f"{self._server.url} does not sort by _lastUpdated, so a cursor would skip "
                "Observations. Have it send them to /fhir, or raise page_size."
            )
        return sorted(observations, key=self._updated)

    def _updated(self, observation: Json) -> datetime:
        try:
            stated = Resource.read({"meta": observation.get("meta", {})}).meta.last_updated
            return datetime.fromisoformat(stated or "").astimezone(UTC)
        except (ValueError, OverflowError):
            raise RetryLater(
                f"{self._server.url} gives no meta.lastUpdated, which polling needs. "
                "Have it send Observations to /fhir."
            ) from None
