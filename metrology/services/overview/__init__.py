"""What the pages show at a glance, gathered from the registry, the lab and the daily run."""
