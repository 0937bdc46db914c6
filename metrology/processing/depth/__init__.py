"""Focal depth from depth phases, from S−P times nearby, and from intensities."""
