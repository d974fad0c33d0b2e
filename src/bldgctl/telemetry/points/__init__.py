"""Which device and field each column is."""
