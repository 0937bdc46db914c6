"""Event bulletins."""
