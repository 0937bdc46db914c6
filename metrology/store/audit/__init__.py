"""The evidence and the results of audits."""
