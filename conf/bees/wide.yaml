# The paper's set with the best scaled trapz score
ne: 2
nb: 3
nre: 10
nrb: 5
