"""The calibration laboratory: fitting records, the monthly scan, certificates and trends."""
