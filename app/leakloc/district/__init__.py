"""A district: its files, its readings, its steps and its leaks. `run` and the service both drive it."""
