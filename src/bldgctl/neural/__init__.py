"""Building models learnt from data alone."""
