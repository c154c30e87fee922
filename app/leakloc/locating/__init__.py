"""From readings to a leak: normalise, rank, estimate, verify. Internal."""
