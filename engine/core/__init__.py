"""Value types, errors, settings and the configuration."""
