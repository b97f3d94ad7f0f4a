"""The relaxations. Each file says why no plan costs more in it than in the study."""
