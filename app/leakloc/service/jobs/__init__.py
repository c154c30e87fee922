"""Training and reports, each run in a process of its own."""
