"""What a leak does to the readings, and how wrong that may be."""
