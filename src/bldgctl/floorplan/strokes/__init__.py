"""From a picture's ink to walls and openings."""
