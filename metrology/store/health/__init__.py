"""The stored results of the daily run."""
