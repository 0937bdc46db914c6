"""Figures, shared by the command line, the reports and the pages."""
