# Lossless, with no power limit, as in the paper
kind: ideal
power_cost: 0
efficiency: 1
min_hours: 0
