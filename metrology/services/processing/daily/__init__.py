"""The processors run over the archive every day, and their stored results."""
