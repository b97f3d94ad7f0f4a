# Colombia, final stage
network: bundled:93bus
