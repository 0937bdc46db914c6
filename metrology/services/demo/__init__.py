"""A small synthetic network, taken through the product's real code. One file per part."""
