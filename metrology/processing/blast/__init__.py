"""Quarry blasts: found by correlation with templates, and confirmed by infrasound."""
