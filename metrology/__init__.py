"""The metrology database of a seismic and infrasound network."""
