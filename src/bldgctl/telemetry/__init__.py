"""From trend logs, weather files and public archives to one clean table."""
