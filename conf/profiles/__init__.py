"""Ward profiles: which detectors run, and their settings."""
