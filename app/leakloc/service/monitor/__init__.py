"""The running monitors, and the webhook that tells of their alarms."""
