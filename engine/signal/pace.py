"""Whether signal arrives at the pace of real time, whatever its timestamps say."""

from collections import deque

_WINDOW_S = 0.9
_STEADY_WINDOWS = 3
_REDEEMING_WINDOWS, _REDEEMING_S = 7, 60
"""Either is needed of a feed that has been unsteady, as a fitful replay keeps pace by chance."""
_STEADY_WITHIN_S = 0.75
_STEADY_SHARE = 0.05
"""Long blocks come less punctually, so the lag may vary by this share of the time as well."""
_RACING_S = 10


class Pace:
    """Follows the lag: a message's time of arrival, less the seconds of signal up to its end.

    A live feed's lag is steady. A replay's falls, and a stalled feed's rises for a while.
    """

    def __init__(self) -> None:
        self.live_lag_s: float | None = None
        """The usual lag, once the feed has proved live."""
        self.lag_s = 0.0
        """The least in the present window, since a batch's last message has waited least."""
        self.interval_s = 0.0
        """The usual time between a live feed's batches."""
        self.gained_s = 0.0
        """How much faster than real time the signal has come."""
        self._first_lag_s: float | None = None
        self._window_s = self._steady_since_s = self._steady_lag_s = 0.0
        self._steady_windows = 0
        self._spacings_s = deque[float](maxlen=_STEADY_WINDOWS)
        self._was_unsteady = False

    def note(self, received_s: float, end_s: float) -> None:
        lag_s = received_s - end_s
        if self._first_lag_s is None:
            self._first_lag_s = self.lag_s = lag_s
            self._window_s = received_s
        elif abs(received_s - self._window_s) >= _WINDOW_S:
            self._close_window()
            self._spacings_s.append(abs(received_s - self._window_s))
            self._window_s, self.lag_s = received_s, lag_s
        self.lag_s = min(self.lag_s, lag_s)
        self.gained_s = max(self.gained_s, self._first_lag_s - lag_s)
        if self.live_lag_s is not None and lag_s < self.live_lag_s - _RACING_S:
            self.live_lag_s = None

    def _close_window(self) -> None:
        elapsed_s = self._window_s - self._steady_since_s
        change_s = abs(self.lag_s - self._steady_lag_s)
        if self._steady_windows and change_s <= _STEADY_WITHIN_S + _STEADY_SHARE * elapsed_s:
            self._steady_windows += 1
            windows = self._steady_windows
            is_trusted = self.live_lag_s is not None or not self._was_unsteady
            is_redeemed = windows >= _REDEEMING_WINDOWS or elapsed_s >= _REDEEMING_S
            if windows < _STEADY_WINDOWS or not (is_trusted or is_redeemed):
                return
            self.live_lag_s = min(self.lag_s, self._steady_lag_s)
            self.interval_s = min(self._spacings_s)
        elif self._steady_windows:
            self._was_unsteady = True
        self._steady_since_s, self._steady_lag_s = self._window_s, self.lag_s
        self._steady_windows = 1
