"""The processors: records joined with the responses in force, and their results."""
