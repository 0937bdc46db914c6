"""Instrument responses: stages, their evaluation, and changes to them."""
