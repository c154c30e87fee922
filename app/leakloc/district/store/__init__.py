"""All that is kept of the districts in a models folder."""
