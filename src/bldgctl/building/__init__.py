"""What a building is, and its directory on disk."""
