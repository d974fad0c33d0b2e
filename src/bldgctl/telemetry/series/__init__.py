"""From a trend as it was logged to checked readings on a regular grid."""
