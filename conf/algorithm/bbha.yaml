# The tuned Bee-Benders hybrid
name: bbha
