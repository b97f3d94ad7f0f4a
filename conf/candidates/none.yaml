# No whole circuits: the network as PyPSA would optimise it
lines: none
