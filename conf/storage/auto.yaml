# ideal for a case, none for network=
kind: auto
