"""Auditing stations without a visit: reading the archive, keeping the evidence, reporting."""
