# Garver's 6 buses, generation capped at its fixed levels
network: bundled:garver
