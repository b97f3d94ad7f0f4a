# Lossless, with no power limit, as in the paper
kind: ideal
