"""Equipment that heats or cools one zone, a file a kind."""
