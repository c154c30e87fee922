"""From a stream of time-stamped readings to alarms with a place."""
