"""What the commands find, and the one reader of their JSON."""
