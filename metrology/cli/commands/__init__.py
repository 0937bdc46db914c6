"""One file per command or group. Each has `register(app)`, and imports its service when it runs."""
