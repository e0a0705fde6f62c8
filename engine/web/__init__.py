"""Routes, and what they read."""
