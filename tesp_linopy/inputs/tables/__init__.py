"""CSV tables: networks, profiles, candidates and plans."""
