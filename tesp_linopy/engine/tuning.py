"""The engine's tuning constants. They decide how fast a proof comes, never whether it holds."""

from typing import Final

# The search
WIDE_GAP: Final = 0.35  # any wider gap is treated as this one
NARROW_GAP: Final = 0.03  # below this a proof is near, and relaxations are not made coarser
RESCALE: Final = 30  # a master is scaled anew once the incumbent's cost has fallen so many times
SITES_KEPT: Final = 500
CUTS_KEPT: Final = 4000
CUT_NUMBERS_KEPT: Final = 5_000_000
DEFAULT_WORKERS: Final = 7  # at most
TICK_SECONDS: Final = 0.1  # between two looks at the stopping rule, and for a turn of the tree
GRACE_SECONDS: Final = 2.0  # of waiting for a first plan, or for a worker that is late
WIND_DOWN_SECONDS: Final = 1.0  # for threads to notice that the search has ended
BEES_ALONE_SECONDS: Final = 5.0  # for bees to find something, after every scout has failed

# Bees
FLIGHT_SECONDS: Final = 0.7  # a worker reports back after so long, from bees or from regions
NEIGHBOURS: Final = 40, 1000  # the fewest and the most random moves that a bee ranks by cuts
NEIGHBOURS_PER_SECOND: Final = 2000  # of the last pricing; ranking then adds a twentieth to it
PLANS_REMEMBERED: Final = 200_000
SITE_VISITS: Final = 2  # after so many, a site that is not elite gives way to others
TREE_PATIENCE_SECONDS: Final = 1.5  # without a better plan, before bees give time to the tree
MILP_PATIENCE_SECONDS: Final = 40  # the same, before they leave their cores to a MILP
LONGEST_REST: Final = 6  # seconds that bees give up, at most, for each second that they fly
EVEN_GAP: Final = 0.1  # at this gap, a worker spends as long on regions as on bees
SIMPLIFYING_SHARE: Final = 0.2  # of a bee's time, for making its relaxation coarser

# Scouts that solve a MILP
LONG_SOLVE_SECONDS: Final = 3.0  # after a solve as long as this, HiGHS may use all cores
SOLUTIONS_EXAMINED: Final = 5  # of each solve
CUTS_PER_SOLVE: Final = 3  # in a master that holds a relaxation; a dense row slows every node
CUT_SPAN: Final = 1e3  # a master's cuts reach at most so many times the incumbent's cost
MASTER_UNITS: Final = 1e4  # the incumbent's cost, at most, in a cut master's unit of money
STRAY_GAP: Final = 0.5  # a solution so far above the bound is no reason to stop a solve

# The tree
DIVE: Final = 0.03  # share of the gap by which a dive may pass the lowest bound, for two workers
DEEPEST_DIVE: Final = 0.5  # that share grows with the workers, up to this
FEW_REGIONS: Final = 4  # for each worker; with fewer, leases are short
LEASE_SECONDS: Final = 0.03  # somewhat more than the scout takes to hand out one lease
REGIONS_TO_SHARE: Final = 12  # workers help once so many regions are open
RELIABLE_BRANCHINGS: Final = 2  # a pseudo-cost is trusted after so many observations
STRONG_BRANCHINGS: Final = 8  # choices that are tried out at one region, at most
NEGLIGIBLE_GAIN: Final = 0.02  # of a branching, as a share of a typical unit's cost
UNWANTED_SHARE: Final = 0.1  # what fixing costs for a unit that the LP did not want
BASIS_BYTES: Final = 150_000_000  # of the bases that one process keeps
REVIEW_SOLVES, REVIEW_GROWTH = 10, 1.3  # the next review is at 10 + 1.3 times the solves so far
GUESSES: Final = 3  # rounded LP solutions that each review hands to the bees
UPKEEP_SHARE: Final = 0.3  # of the scout's time, for refining and simplifying its relaxation
LEAST_UPKEEP_SECONDS: Final = 0.3
RELAXATION_ERROR: Final = 0.02  # the most that the relaxation may understate a plan that matters
ERROR_SHARE, LAST_ERROR_SHARE = 0.25, 0.1  # the same as a share of the gap, and near a proof
SETTLED_GAP: Final = 0.08  # below this, a relaxation is simplified only after long use
IDLE_TURNS: Final = 5  # over which the relaxation's optional rows are judged
STAND_IN_SHARE: Final = 0.1  # of the scout's time, for finding plans until the workers have started
QUICK_TREE_SECONDS: Final = 1.5  # for which a quick tree is spared the start of a Dask scheduler
QUICK_LP_SECONDS: Final = 0.02  # it does so only if an LP is as quick as this
YOUNG_TREE: Final = 1000  # a tree with fewer solves restarts when its relaxation changes
FIRST_RESTART, RESTART_GROWTH = 300, 8  # a restart is considered at 300 solves, then at 2,400, ...
RESTART_DOUBLINGS: Final = 4.5  # it is made if the solves would yet have to double so often
RESTART_WEIGHT: Final = 10  # observations that each pseudo-cost counts for after it
