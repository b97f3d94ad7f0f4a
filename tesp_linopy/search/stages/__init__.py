"""The search for a plan in stages: each stage alone, and then all of them in one tree."""
