# A constructed day with a one-hour peak
profile: bundled:profiles/short_peak.csv
