"""The scout, the bees and what they share. The search sees plans, costs and cuts."""
