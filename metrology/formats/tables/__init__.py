"""Tables as people keep them, in CSV, xlsx or JSON."""
