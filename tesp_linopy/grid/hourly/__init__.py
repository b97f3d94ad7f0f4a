"""A large grid, whose snapshots are operated one by one. Each is a small LP on PTDF limits."""
