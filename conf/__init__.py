"""The default configuration and the ward profiles."""
