"""From walls to rooms, the envelope and the scale."""
