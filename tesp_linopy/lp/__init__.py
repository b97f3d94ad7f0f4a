"""Linear programs as matrices, and HiGHS to solve them. Nothing here knows a grid."""
