"""Readers and writers of files, grouped by what the files hold."""
