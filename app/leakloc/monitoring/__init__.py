"""Follow a stream of readings: change points, tracks of leaks, and alarms. docs/method.md describes the method."""
