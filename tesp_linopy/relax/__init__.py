"""What a master sees of a study. Each file is one relaxation, with the reason why it is one."""
