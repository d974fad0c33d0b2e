"""From a table's stamps to moments in time."""
