"""The only code that touches EPANET. Internal: use the names in `leakloc.__all__`."""
