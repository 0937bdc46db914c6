"""Equipment and its history, and the channels that follow from them. Facts in, epochs out."""
