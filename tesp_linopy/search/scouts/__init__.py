"""The scouts. Each solves a relaxation of the whole problem, so its dual bound is a proof."""
