"""From a drawing to a grid of control volumes, and placing devices on it."""
