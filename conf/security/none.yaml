# No outages
kind: none
