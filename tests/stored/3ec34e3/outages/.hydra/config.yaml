algorithm:
  name: bbha
  segments: true
  network_master: true
  screening: true
  aiming: true
scout: highs
bees:
  ne: 1
  nb: 2
  nre: 10
  nrb: 5
  ngh: 8
cluster:
  workers: 0
  address: null
time_limit: 600.0
explain_seconds: 30.0
max_iterations: null
gap: 0.0001
seed: 0
plan: null
resume: null
ignore: []
scenario:
  profile: null
  bus_profiles: null
  weights: null
  days: null
  unit: null
storage:
  kind: ideal
  cost: 2000.0
  power_cost: 0.0
  efficiency: 1.0
  min_hours: 0.0
  max_mwh: null
  max_mw: null
  buses: null
  file: null
curtailment:
  cost: 10000000.0
  spill_cost: null
generation:
  costs: true
candidates:
  lines: extendable
  cost_per_mw_km: null
  cost_per_mw: null
  max_new: null
  circuit_mw: null
  file: null
  budget: null
  rules: null
security:
  kind: corrective
  rating: 1.0
  redispatch: 1.0
  storage_hours: 0.0
  skip_radial: false
  outages: null
  skip: null
stages:
  file: null
  each: null
  earliest: null
  discount_rate: null
  last_years: null
  annuities: false
tables:
  encoding: null
  decimal: null
network: bundled:garver_redispatch
score: total_cost
