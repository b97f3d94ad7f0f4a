"""The scouts. Each solves a relaxation of the whole problem, so its bound is a proof."""
