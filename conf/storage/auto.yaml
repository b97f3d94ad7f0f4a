# For a case its own choice, or else ideal; none for network=
kind: auto
