"""What a drawing says in words: room tags, lengths and scales."""
