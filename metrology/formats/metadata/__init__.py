"""Station metadata and responses: StationXML, SEED, RESP, SAC PZ, CSS and others."""
