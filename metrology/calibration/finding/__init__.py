"""Finding calibration signals in a record, before they are fitted."""
