"""The vocabulary that every layer shares: ids, times, quantities, findings and errors."""
