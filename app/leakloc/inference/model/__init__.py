"""The network as the readings see it: its state, its parameters and their derivatives."""
