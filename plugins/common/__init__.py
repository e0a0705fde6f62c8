"""What several of the built-in detectors share."""
