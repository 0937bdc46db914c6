"""Nominal responses: from the shipped models, the NRL, a file or a data sheet."""
