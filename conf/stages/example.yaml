# Three stages at 70, 85 and 100% of demand and generation. That growth is an assumption.
file: bundled:stages/example.csv
