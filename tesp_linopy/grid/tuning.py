"""The grid's tuning constants. They decide how fast a proof comes, never whether it holds.

A size is a count of buses times snapshots.
"""

from typing import Final

# The strategy
DAY_SNAPSHOTS: Final = 48  # a study with no more than these is never long
SMALL_SIZE: Final = 4000  # up to this size, one LP over all snapshots is quickest
FEW_BUSES: Final = 3  # the same for a network as small as this
MOST_PEAKS: Final = 50  # of demand that segments can follow, where nothing else moves prices
ONE_LP_SNAPSHOTS, ONE_LP_SIZE = 800, 30_000  # up to either, one LP beats Benders on weeks
DAY_BLOCK, LOOSE_BLOCK, WEEK_BLOCK = 24, 96, 168  # snapshots; the middle one is for no storage
TREE_SIZE: Final = 3000  # of a relaxation whose LPs are quick enough for a tree

# Dispatch
LONG_LP_COLUMNS: Final = 10_000  # a larger LP is interruptible
NEAR_MOVE: Final = 8  # corridors in which a plan may differ from the last to count as near
NEW_LIMITS: Final = 4  # flow limits added for a snapshot in a round; twice as many after outages
KEPT_LOADING, KEPT_OUTAGE_LOADING = 0.7, 0.85  # a limit that is loaded less is dropped again
COLD_START_ENTRIES: Final = 250_000  # in a larger LP, a distant start is slower than none
PRIMAL_ROWS: Final = 20_000  # in a larger LP, primal pivots stall among idle stores
OUTAGES_WITHOUT_CHECK: Final = 150  # so many pairs are quicker to hold than to try a redispatch on
NEW_OUTAGES: Final = 2  # of a snapshot that get their own variables in a round

# Pricing
WORKER_SIZE: Final = 2000  # of a stage that is worth sending to a worker
QUICK_ROUNDS: Final = 3  # for which a long stage is operated with just the sizes that it is given
ENTRANTS: Final = 6  # closed capacities that are opened in a round, at first
FIRST_STEP: Final = 0.004  # how far a shared value may move at first, as a share of peak demand
FIRST_RADIUS: Final = 0.25  # the same as a share of the value itself
RADIUS_GROWTH, RADIUS_SHRINKAGE = 1.6, 0.7
SETTLED_GAIN: Final = 0.08  # capacities may open once a round promises this share of the gain
FIRST_PROOF: Final = 3e-5  # all closed storage is tested once the cuts are as near as this
CUT_PATIENCE: Final = 40  # rounds for which a block's cut may go unused
WINDOW_MARGINS: Final = 3, 4, 12, 13, 36  # snapshots beside a broken ramp, turn by turn
CUTTING_TURNS: Final = 0, 2  # in these, a window is cut into weeks; the next turn mends the seams
WIDE_MARGIN: Final = 12  # a window with such margins is kept even if it sheds more

# Sizing by interior point
INTERIOR_ROWS: Final = 2000  # an LP with fewer rows is sized by cuts, and so need not load Numba
INTERIOR_NUMBERS: Final = 3e8  # in its factor, at most
INTERIOR_SECONDS: Final = 4.5e-9  # to an error of 0.1%, for each row times the square of its width
INTERIOR_AIMS: Final = 0.3, 0.02, 1e-3, 3e-5, 1e-6  # errors at which its sizes are operated
HEADROOM: Final = 5e-6, 1e-3  # the least and the most share by which those sizes grow
ROUNDING_UP: Final = 0.7  # is added to its fractions of circuits, which are then rounded down
INTERIOR_PRICES: Final = 1e-3  # its prices are kept if its bound is within this share of the cost

# Relaxations
PLANS_REMEMBERED: Final = 40  # for which a relaxation stays tight as it changes
IDLE_OUTAGE: Final = 0.1  # an outage that is worth less than this share of the mean is dropped
FIRST_GROUPS, GROUP_GROWTH, GROUP_LEAP = 10, 1.6, 2.5  # it leaps while merging is the main error
REGROUPINGS: Final = 4  # rounds in which snapshots move to the group that suits them best
PRICE_BANDS: Final = 8  # price levels at which a store's rows divide the groups into sets
TIGHT_HOURS: Final = 0.0, 2.5, 5.5  # durations for which such a row is tight, if none is fixed

# Cutset rows, for regions with outages
CUTSET_NUMBERS, CUTSET_BUSES = 4_000_000, 60  # in all the sets drawn; and 1.5 times the largest
CUTSETS: Final = 6000  # that are kept, of those with the fewest corridors
CUTSET_ROUNDS, NEW_CUTSETS = (3, 20), 8  # from a parent's LP and from the root's; rows in a round
CUTSET_BREACH: Final = 0.03  # a row that is broken by less is not added
CUTSET_LEAST: Final = 4e-4  # of peak demand; shedding would undo the row of a smaller lack

# Moves
REPAIR_PATIENCE, PRUNE_PATIENCE = 4, 20  # trials that fail before a local search gives up
GUIDED_SHARE, RANDOM_SHARE, PATCH_SHARE = 0.37, 0.03, 0.6  # of a bee's time
PATCH_SECONDS: Final = 0.3, 2.0  # for each network in its LP, and in all
PATCH_OUTAGES: Final = 12  # that a patch's LP holds, at most
PATCH_SIZES: Final = 8, 25, 60  # corridors: the fewest, the first and the most
STAGED_PATCH_SIZES: Final = 6, 20, 100

# Long studies
BEE_GROUPS: Final = 40, 160  # on which bees search, and on which they check good plans
DOUBT: Final = 0.25  # a plan may be the best though it is this share of the merging error dearer
LEADER_PATIENCE: Final = 3  # moves that must fail to beat a bee's new plan before it is priced
STALE_SHARE: Final = 0.003  # bees regroup once sizing has changed the cost by this share
STALE_GAP: Final = 0.3  # the scout regroups once the cost has fallen by this share of the gap
MASTER_PLANS: Final = 5  # the master's last solutions, for which the groups are kept tight
SOLVE_SHARE: Final = 0.15  # of the time left, for which a master may keep sizing waiting
LEAST_SOLVE_SECONDS: Final = 10.0
SIZING_LEAD: Final = 0.25  # sizing may take as long as the masters have, and this share more
SIZING_PATIENCE, SIZING_GAIN = 12, 0.002  # it rests once so many rounds gain this share of the gap

# Large grids, whose snapshots are operated one by one
HOURLY_DAY_BUSES: Final = 1000  # with so many buses, any study counts as large
HOURLY_BUSES, HOURLY_SIZE = 200, 500_000  # a long study does with so many buses, or of this size
EXACT_SIZING_SIZE: Final = 1_000_000  # below this size, an LP can size storage
LEAST_BLOCKS: Final = 4  # into which a study of a few weeks is cut, so that workers can help
SKETCH_SIZE: Final = 40  # numbers that stand for a snapshot's nodal prices when it is grouped
SKETCH_MEMORY: Final = 0.7  # the weight of earlier plans' prices in those numbers
WEATHER_WEIGHT: Final = 1.0  # of demand and availability in grouping, beside a usual price feature
LEAST_GAIN: Final = 2e-7  # of the cost; a smaller change is noise
RANDOM_PLANS: Final = 200  # that are tried if the least plan cannot be operated
STORES_IN_A_ROUND: Final = 8  # that get new schedules before the plan is priced again
SCHEDULE_SHARES: Final = 1.0, 0.5, 0.2  # of new schedules, tried until one can be operated
WEEKLY_ROUNDS, WEEKLY_GAIN = 4, 2e-3  # sizing in weeks has stalled if so many gain this share
RESCHEDULING_PATIENCE: Final = 3  # such pricings that gain nothing, before the search gives up

# A large grid's bees. A kick adds or drops one circuit, and then repairs the plan around it.
COARSE_GROUPS, FINE_GROUPS = 64, 400  # on which bees search, and on which they check
BATCH: Final = 4, 20  # circuits that a bee adds at once: the fewest, and about the most
BUILDING_WORTH: Final = 2.0  # a bee adds circuits while some promise this many times their cost
BUILDING_ROUNDS: Final = 50  # the most batches that it adds before it drops what does not pay
BUILDING_GAIN: Final = 1e-3  # it builds again if the last time saved this share of the cost
SURE_ROUNDS: Final = 4  # all outages are screened after every so many batches
NEAR_OUTAGES: Final = 40  # otherwise only so many, around a corridor that has changed
KICK_WORTH: Final = 0.7  # a kick may add a circuit that promises this share of its cost
KICK_DROPS, KICK_RELIEF = 4, 0.03  # it tries to drop so many, whose loading has fallen so far

# A large grid's limit on emissions or energy, which the search sees as a price
SMALL_PRICE: Final = 0.2  # a price that adds this share to a usual generator's cost
PRICE_STEPS: Final = 0.02, 0.7  # the least and the most by which its logarithm moves at once
BRACKETS: Final = (1.3, 1.08), (4.0, 1.35)  # the factors tried on the price, and on new storage
PRICE_ELASTICITY: Final = 0.05  # of the limit; storage saves so much as the logarithm gains 1
PRICE_ROUNDS: Final = 15  # in which a plan with no storage closes in on its own price
PRICE_SECONDS: Final = 2.0  # for which bees must propose nothing before the price moves on
STALE_PRICE: Final = 0.15  # a bound that is done starts anew once the logarithm has moved so far
OLD_PRICE: Final = 0.4  # and any bound does once it has moved so far
PRICE_SHARE: Final = 0.4  # of the time left; so long the bound waits for the price to near its aim

# How a large grid's time is shared
BEES_LEAD: Final = 6  # seconds that a lone worker flies for each that it spends on the scout's jobs
PRICING_PAUSE: Final = 6  # the scout's seconds on the bound, for each on pricing that gains little
SIZING_PAUSE: Final = 0.7  # its seconds on the bound, for each on sizing storage that gains much
EARNINGS_PAUSE: Final = 3  # its seconds on cuts, for each on finding what storage could earn
PUBLISHING_PAUSES: Final = 1.5, 6  # the same for keeping ramps, if that gains much, and if not
LAST_PUBLISHING: Final = 1.8  # the last of those begins so many times its length before the end
WHOLE_SECONDS: Final = 40  # for one solve of the master in whole circuits

# A large grid's bound. A blend gives each corridor a share of each count of circuits.
CLUSTERS: Final = 64  # of snapshots, each with cuts of its own
JOB_GROUPS: Final = 16  # the fewest in a worker's job
HULL_STEPS: Final = 0.04, 0.3  # the least and the most step from the best blend to the master's
STEP_FACTORS: Final = 1.2, 0.7  # by which it changes after a better blend, and after a worse one
LEAST_SHARE: Final = 1e-3  # a smaller share of a blend is rounded to zero
HULL_STALLS: Final = 6  # rounds that gain nothing, after which the groups have given all they can
HULL_PATIENCE: Final = 15  # rounds for which a cut or a schedule may go unused
ENTERING: Final = 40  # corridors that enter the master in a round
NEGLIGIBLE_SLOPE: Final = 5e-4  # of a circuit's cost; the master's LP is quicker without these
HULL_GROWTH, HULL_ROUNDS = 3, 12  # groups grow so many times, if there is time for so many rounds
HULL_OPEN: Final = 0.4  # groups grow once more cuts could gain only this share of the merging error
INTACT_GROUPS: Final = 150  # outages are left out of the cuts until there are so many groups
HULL_ERROR: Final = 0.04  # an error below this share of the gap is left alone
HULL_SETTLED: Final = 5e-4  # of the cost; with cuts this close, storage is tested in every round
NEW_SCHEDULES, STORAGE_DISCOUNT = 30, 0.03  # that enter the master at once, and how much cheaper
SMOOTHING: Final = 0.6  # the weight of the last duals, in those at which storage is tested
MOST_AMOUNT: Final = 4.0  # of one schedule; with few cuts, the master might take no end of it

# Stages
JOINT_FIRST_SIZE, JOINT_ROOT_SIZE = 1500, 10_000  # up to these, the joint tree or its root is first
JOINT_FIRST_SOLVES, JOINT_FIRST_SHARE = 400, 0.1  # the most solves and time for that
JOINT_BEES_SHARE: Final = 0.3  # of a worker's time, while stages are searched alone
STAGE_SECONDS: Final = 4.0  # for one turn of a stage's own search
SLOW_BUSES, SLOW_SHARE = 300, 0.45  # such a stage, or a long one, gets one turn of this share
COMBINING_SHARE: Final = 0.15  # time for combining the stages' plans, over that for finding them
STAGE_GAPS: Final = 0.25  # the joint tree waits while the stages' gaps are this share of the whole
