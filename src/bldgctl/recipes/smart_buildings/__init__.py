"""The archive of the Smart Buildings Control Suite."""
