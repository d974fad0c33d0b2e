"""Exports that are known by their signature. Each is a file here, and a line in `registry`."""
