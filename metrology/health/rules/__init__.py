"""The rules: small functions from a channel-day to a finding, in tables by their codes."""
