# Random scouts and worker bees; no bound
name: bees
