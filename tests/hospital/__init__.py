"""A seeded ward, played against the real engine on a virtual clock. See docs/contributing.md."""
