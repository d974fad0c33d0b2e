"""The heat equation, on the full grid or reduced to zones."""
