# No new storage
kind: none
