# The published hybrid, with loose cuts and leaving sites unless their keys are false
name: paper
