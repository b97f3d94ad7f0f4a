# The mean winter day of Australian homes
profile: bundled:profiles/sgsc_winter.csv
