"""One package per outside world."""
