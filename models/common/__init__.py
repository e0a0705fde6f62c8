"""Signal processing that several models and detectors share."""
