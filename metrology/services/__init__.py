"""Use cases, shared by the command line and the web layer."""
