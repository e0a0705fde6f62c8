"""`wardbeat analyze`, and what it writes."""
