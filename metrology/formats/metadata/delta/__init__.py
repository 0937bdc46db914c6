"""GeoNet's delta: a network's equipment history as tables, read into equipment facts."""
