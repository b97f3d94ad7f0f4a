# Every key, with its default. The groups below, and then the command line, override them.
defaults:
  - _self_
  - scenario: as_given
  - storage: auto
  - candidates: extendable
  - security: none
  - stages: none
  - futures: none
  - algorithm: bbha
  - bees: small
  - cluster: local

network: null  # tables as a folder or workbook; or a PyPSA, MATPOWER, PSS/E, CGMES or UCTE file
ignore: []  # features that are not modelled, to be left out knowingly
force: []  # corridors that must get a new circuit or an upgrade; or upgrades that must be built
forbid: []  # corridors that get neither; or upgrades that are not built
currency: null  # the name of the money, for the terminal and the report

scenario:
  profile: null  # a table of demand factors: one day, or a column for each day
  bus_profiles: null  # a table with a column of factors for each bus
  weights: null  # of the profile's columns, or one for a folder's series; default: equal
  days: null  # name -> {profile, bus_profiles, weight}
  unit: null  # of profiles whose headers name none: factor, percent, kW, MW or GW
  demand_factor: 1  # scales all demand

storage:
  kind: auto
  cost: 2000  # per MWh
  power_cost: 0  # per MW
  efficiency: 1  # round trip
  min_hours: 0  # power is at most energy / min_hours
  max_mwh: null  # at each bus
  max_mw: null  # at each bus
  buses: null  # default: all
  file: null  # a table of buses, with a cost and a cap for each

curtailment:
  cost: 1.0e+7  # per MWh
  spill_cost: null  # per MWh of surplus that cannot be absorbed; default: as curtailment

generation:
  costs: true  # false ignores running costs
  file: null  # a table of running costs by generator, for a file that has none

emissions:
  price: 0  # per tonne of CO2, added to running costs
  limit: null  # tonnes, weighted as running costs are; with stages, in each

candidates:
  lines: extendable
  cost_per_mw_km: null  # default: each line's capital cost
  cost_per_mw: null  # where a line has no length
  max_new: null  # default: up to s_nom_max, or 4 if there is none
  circuit_mw: null  # one circuit; default: a copy of the line
  file: null  # a table of new corridors
  upgrades: null  # a table of other ratings for existing circuits; default: the folder's
  budget: null  # the most that new circuits and upgrades may cost
  rules: null  # a table of routes that exclude each other, go together, or are forced or forbidden

security:
  kind: none
  rating: 1  # after an outage, times the usual limits
  redispatch: 1  # corrective: the share of its size by which a generator or link may move
  storage_hours: 0  # storage may change its output, if it can keep that up for so long
  skip_radial: false  # leave out corridors whose loss would split the existing network
  outages: null  # a table of the corridors that may fail; default: all
  skip: null  # a table of those that may not

stages:
  file: null  # a table of stages
  each: null  # or name -> {build_weight, run_weight, year, demand_factor, ...}
  earliest: null  # a table of corridors, with the first stage in which each may be built
  discount_rate: null  # a year, as 0.05; it takes the place of the weights
  last_years: null  # how long the last stage lasts; default: as the one before
  annuities: false  # whether the costs of building are paid every year

futures:
  file: null  # a table of futures, which one plan serves at the least expected cost
  each: null  # or name -> {probability, demand_factor, CARRIER_factor, co2_price, ...}

tables:
  encoding: null  # default: as the file marks it, else UTF-8, else Windows-1252
  decimal: null  # point or comma; default: as the file's numbers show

algorithm:
  name: bbha
  segments: true  # the parts of bbha, to be switched off for comparison
  network_master: true
  screening: true
  aiming: true
  worker_bees: true  # if false, the workers only help with the tree
  loose_cuts: true  # our two changes to paper; switch both off for the method as published
  leaving_sites: true

strategy:  # auto chooses what suits the study
  merging: auto  # segments or groups
  pricing: auto  # whole, days, sizing, weeks or hours
  bound: auto  # tree or master
  block_snapshots: null  # for days, weeks and hours

scout: highs  # or scip, for algorithm=paper and algorithm=benders

bees:
  ne: 1  # elite sites
  nb: 2  # best sites, the elite among them
  nre: 10  # bees for each elite site
  nrb: 5  # bees for each other best site
  ngh: 8  # most changes in a random move

cluster:
  workers: null  # default: by cores; 0 runs the bees in this process
  address: null  # a running Dask scheduler

time_limit: 600  # seconds
explain_seconds: 30  # the most of that for working out what the plan is worth
max_iterations: null  # of the bees
gap: 1.0e-4  # stop once no plan can be cheaper by more than this share of the total cost
gap_of_saving: null  # or by more than this share of the most that new circuits could save
seed: 0
plan: null  # the plan.csv that algorithm=evaluate prices
resume: null  # the folder of an earlier run
score: total_cost  # what a run hands to a sweeper: total_cost, mean_cost, gap or seconds

hydra:
  output_subdir: null  # .hydra/ is written with the results, so that it always matches them
  job_logging:
    root: null
  hydra_logging:
    root: {level: WARNING}
    loggers:
      hydra_plugins: {level: INFO}
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S}_sweep
