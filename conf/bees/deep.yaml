# The paper's set that reached its optimum soonest
ne: 1
nb: 2
nre: 30
nrb: 10
