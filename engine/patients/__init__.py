"""The census, and the one rule for whose a signal is."""
