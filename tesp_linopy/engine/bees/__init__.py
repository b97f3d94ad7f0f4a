"""The worker bees, which look for good plans."""
