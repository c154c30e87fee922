"""Follow a stream of readings: change points, tracks of leaks, and alarms. docs/monitor.md describes the method."""
