"""Stored readings, and the replay that turns them into alarms."""
