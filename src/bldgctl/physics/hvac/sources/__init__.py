"""Equipment that makes hot or chilled water, a file a kind."""
