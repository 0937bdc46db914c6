"""The life of a calibration: proposed, then approved or rejected, and perhaps withdrawn."""
