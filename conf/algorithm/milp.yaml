# The undecomposed model on HiGHS
name: milp
