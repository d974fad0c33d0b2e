"""The tables of weather services. Each is a file here, and a line in `formats.registry`."""
