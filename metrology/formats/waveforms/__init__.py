"""Waveform records, and the archives and services that hold them."""
