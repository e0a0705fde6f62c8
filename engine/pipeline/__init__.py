"""Running detectors, and the alert policy."""
