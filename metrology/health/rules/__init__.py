"""The rules: small functions from a case to a fault, listed in tables by the codes they give."""
