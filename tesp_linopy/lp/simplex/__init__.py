"""A sparse dual simplex method for the many small steps from a parent's LP to its child's.

Such a step needs about ten pivots, and HiGHS spends most of its time setting up for them. This one
keeps nothing between solves. It starts only from a basis of HiGHS's or a descendant of one, its
bounds are worked out afresh from the duals, and HiGHS repeats whatever it cannot settle.
"""
