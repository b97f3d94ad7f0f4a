# Southern Brazil, generation capped at its fixed levels
network: bundled:46bus
