"""Stages: from a table, from a config, or from PyPSA's investment periods."""
