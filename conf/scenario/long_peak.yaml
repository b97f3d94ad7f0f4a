# A constructed day with a ten-hour peak
profile: bundled:profiles/long_peak.csv
