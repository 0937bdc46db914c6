"""Array, depth and blast processing. Arrays go in and frozen results come out."""
