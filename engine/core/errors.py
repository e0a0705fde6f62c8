"""Errors that cross the public API."""


class WardbeatError(Exception):
    """Bad input or a bad setting. It says what failed and what to do, with no traceback."""


class IntakeUnavailable(WardbeatError):
    """The journal could not store a message, so its sender must not be told that it is safe."""


class RetryLater(WardbeatError):
    """A sink met a passing failure. The findings stay in the outbox.

    The engine defers them and goes on with others. `after_s` holds back all that the sink has.
    Set `unavailable` where the failure cannot be due to what was sent, as with no connection.
    """

    def __init__(
        self, reason: str, after_s: float | None = None, *, unavailable: bool = False
    ) -> None:
        super().__init__(reason)
        self.after_s = after_s
        self.unavailable = unavailable


class DeliveryRejected(WardbeatError):
    """A receiver will never take what was sent. The finding goes to the dead-letter list."""
