# With losses and a power rating; set the costs for your own period
kind: battery
power_cost: 1000
efficiency: 0.9
min_hours: 1
