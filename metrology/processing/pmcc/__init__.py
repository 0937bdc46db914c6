"""Progressive multi-channel correlation (Cansi, 1995)."""
