"""Calibration models and fits. Arrays go in and frozen results come out."""
