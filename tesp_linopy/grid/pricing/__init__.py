"""The pricers, which work out a plan's cost over all snapshots: by one LP, or in blocks."""
