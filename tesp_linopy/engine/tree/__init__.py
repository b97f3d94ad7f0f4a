"""Branch and bound over plans, in regions that the scout and the workers share."""
