# Southern Brazil, with redispatch
network: bundled:46bus_redispatch
