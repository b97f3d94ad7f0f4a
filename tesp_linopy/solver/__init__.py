"""HiGHS: a plan's LP, the MILP over plans, cuts and exact pricing."""
