"""Guessing what a column holds from its name, its unit and its values."""
