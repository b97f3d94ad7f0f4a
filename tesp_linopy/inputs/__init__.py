"""Readers: one for each format, all ending in one validated, immutable study."""
