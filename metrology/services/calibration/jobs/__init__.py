"""Fits of uploaded records: queued in the database, and each run in a process of its own."""
