"""The analysis of live beds, which runs in a process of its own."""
