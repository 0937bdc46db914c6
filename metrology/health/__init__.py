"""Daily health: a day of samples becomes a measurement, and measurements become findings."""
