"""Weather from telemetry, files and estimates."""
