"""Helpers that the tests share."""

import os
import secrets
import socket
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("WARDBEAT_SHARED", ROOT.parent / "shared"))

# Each pytest worker keeps to numbers of its own, as a port is not bound until a while later.
_WORKERS = 8
_worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_port_numbers = count(secrets.randbelow(22_000) * _WORKERS + _worker, _WORKERS)


def require(present, reason):
    """Skip for want of something outside the checkout, except in CI, where nothing skips."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def shared(*parts):
    """A path under the folder of real recordings and messages."""
    require(SHARED.is_dir(), "needs the shared folder: set WARDBEAT_SHARED")
    return SHARED.joinpath(*parts)


def free_port():
    """Below those that the system gives to outgoing connections, so it stays free meanwhile."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 10_000 + next(_port_numbers) % 22_000))
            return probe.getsockname()[1]


def wait_for(condition, timeout_s=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {timeout_s} s"
        time.sleep(0.05)
    return value
