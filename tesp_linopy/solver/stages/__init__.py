"""Stages for the solver. A plan lists what stands in each of them, one after another."""
