# The mean summer day of Australian homes
profile: bundled:profiles/sgsc_summer.csv
