"""Branch and bound over circuits, in regions that the scout and the workers share."""
