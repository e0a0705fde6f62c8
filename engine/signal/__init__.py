"""From messages to one-second steps."""
