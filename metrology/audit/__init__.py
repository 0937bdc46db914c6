"""Orientation, polarity, gain and clocks of a station, from earthquakes and from noise."""
