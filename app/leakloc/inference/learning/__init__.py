"""What readings teach: each row's state, the noise, the calibration and the model's quality."""
