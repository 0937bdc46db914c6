"""Calibrations: fitting records, proposing and deciding, the scan, certificates and trends."""
