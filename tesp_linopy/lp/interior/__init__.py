"""An interior point method for long LPs in which a few columns, the sizes, reach into every hour.

HiGHS's own method works on a basis, which such columns fill: one of its iterations takes as long as
twenty of these. Nothing here is taken on trust. A solution serves only as a start for the simplex
method, and a bound is worked out from the duals by `dual_bound`.
"""
