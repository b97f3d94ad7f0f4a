"""The scout and the bee of a long study, whose snapshots are merged into groups."""
