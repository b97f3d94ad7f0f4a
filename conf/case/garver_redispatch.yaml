# Garver's 6 buses, with redispatch
network: bundled:garver_redispatch
