# IEEE 24-bus system
network: bundled:24bus
