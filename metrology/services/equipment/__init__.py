"""Equipment: the stock, visits and swaps, and where each stage of a response comes from."""
