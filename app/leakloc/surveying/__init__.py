"""Old leaks, shut valves and a calibrated model, from readings that have no leak-free reference."""
