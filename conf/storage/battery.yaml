# With losses and a power rating; set the costs for your own period
kind: battery
cost: 2000
power_cost: 1000
efficiency: 0.9
min_hours: 1
