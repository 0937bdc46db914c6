"""Waveform metrics and the rules that judge them. Arrays go in and frozen results come out."""
