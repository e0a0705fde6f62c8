"""Telling operators what is wrong with a feed, without flooding them."""

import asyncio
import re

from wardbeat.engine import Intake

_SHOWN_FOR_S = 300.0
_MOST_KEPT = 100


class Problems:
    """Shows a problem in `status` and the log, from when it appears until it stops recurring."""

    def __init__(self, intake: Intake) -> None:
        self._intake = intake
        self._current: dict[str, tuple[str, asyncio.TimerHandle]] = {}

    def report(self, problem: str) -> None:
        # A sender's name for a channel must not be able to forge a line of the log.
        problem = re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", problem)
        key = re.sub(r"\d+", "", problem)
        known = self._current.get(key)
        if known:
            known[1].cancel()
        elif len(self._current) >= _MOST_KEPT:
            return
        expiry = asyncio.get_running_loop().call_later(_SHOWN_FOR_S, self._forget, key)
        self._current[key] = (problem, expiry)
        if not known:
            self._show()

    def close(self) -> None:
        for _, expiry in self._current.values():
            expiry.cancel()

    def _forget(self, key: str) -> None:
        del self._current[key]
        self._show()

    def _show(self) -> None:
        problems = [problem for problem, _ in self._current.values()]
        others = f" (The log has {len(problems) - 1} more.)" if len(problems) > 1 else ""
        self._intake.warn(problems[-1] + others if problems else None)
