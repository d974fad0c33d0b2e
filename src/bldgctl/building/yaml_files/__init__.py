"""The YAML files that people edit: reading, checking and changing them."""
