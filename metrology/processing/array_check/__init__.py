"""The elements of an array compared with each other on one strong signal."""
