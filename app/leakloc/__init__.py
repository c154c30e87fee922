"""Find leaks in water networks from an EPANET model and pressure readings."""
