"""Reading each kind of drawing file."""
