"""Public buildings, fetched and made ready to calibrate."""
