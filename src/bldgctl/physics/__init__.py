"""The simulator as pure functions: no files and no printing."""
