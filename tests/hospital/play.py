"""Playing one scenario, step by step, and judging it."""

import asyncio
import logging
import random
from collections import deque

from .allowances import STEP_S, after_outages, note_feed
from .checks import Judge
from .clock import Clock
from .driver import Driver, Runaway, installation
from .monitors import backfill_messages, live_messages
from .receivers import Ehr, Pager

_PHASE_S = 0.2
"""A step comes just after the messages that end on its second."""


def play(scenario, watch=None):
    """The failures, earliest first. `watch` is shown the two receivers at the end."""
    installation()
    random.seed(scenario.seed)  # The dispatchers' jitter.
    logging.disable(logging.NOTSET if watch else logging.CRITICAL)
    clock = Clock()
    try:
        return clock.run(_play(scenario.truth(), clock, watch))
    finally:
        logging.disable(logging.NOTSET)


async def _play(truth, clock, watch):
    for sink in ("ehr", "pager"):
        truth.last_until(after_outages(truth, sink, None, 0, truth.duration_s))
    sent = {bed: _held_while_down(truth, live_messages(truth, bed)) for bed in truth.beds}
    others = [*truth.adt, *(each for bed in truth.beds for each in backfill_messages(truth, bed))]
    everything = _held_while_down(truth, enumerate(others))
    for bed in truth.beds:
        note_feed(truth, bed, sent[bed])
        everything += sent[bed]
    messages = deque(sorted((each for _, each in everything), key=lambda each: each.arrives_s))
    actions = deque(sorted(truth.actions, key=lambda action: action[0]))

    ehr, pager = Ehr("ehr", truth, clock), Pager("pager", truth, clock)
    judge = Judge(truth, sent, ehr, pager)
    with Driver(truth, clock, ehr, pager) as engine:
        engine.start()
        try:
            for second in range(0, int(truth.duration_s) + 1, STEP_S):
                await asyncio.sleep(second + _PHASE_S - clock.now_s)
                while actions and actions[0][0] <= clock.now_s:
                    _, name, arguments = actions.popleft()
                    getattr(engine, name)(*arguments)
                if engine.is_up:
                    await engine.step(_arrived(messages, clock.now_s))
                await asyncio.sleep(_PHASE_S)
                judge.after_step(clock.now_s)
            judge.at_end()
        except Runaway:
            judge.fail("runaway", "the analysis does not come back from one round")
        except Exception as error:
            if watch:
                raise
            judge.fail("crash", repr(error))
        if engine.faults:
            judge.fail("crash", "the engine failed on a bed, and started it afresh")
        engine.kill()
    if watch:
        watch(ehr, pager)
    return list(judge.failures.values())


def _held_while_down(truth, numbered):
    """A sender keeps what it cannot deliver, and sends it in order once the engine is back."""
    held = []
    for number, message in numbered:
        for start_s, end_s, _ in truth.down:
            if start_s - STEP_S < message.arrives_s < end_s:
                message = message._replace(arrives_s=end_s + message.arrives_s * 1e-5)
        held.append((number, message))
    return held


def _arrived(messages, now_s):
    arrived = []
    while messages and messages[0].arrives_s <= now_s:
        arrived.append(messages.popleft())
    return arrived
