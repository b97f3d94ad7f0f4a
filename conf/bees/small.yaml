# The paper's set with the most iterations
ne: 1
nb: 2
nre: 10
nrb: 5
