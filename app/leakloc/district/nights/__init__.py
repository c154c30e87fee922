"""What meters alone show: night flow, its rises, and which district to search first."""
