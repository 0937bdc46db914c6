"""The daily run, and everything that is read from its stored results."""
