"""The public functions, and the trained model that `train` returns."""
