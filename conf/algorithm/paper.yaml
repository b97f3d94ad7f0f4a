# The hybrid as published
name: paper
