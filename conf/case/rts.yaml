# @package _global_
# RTS-GMLC over the 8,784 hours of 2020. Money is US$, and what is built costs an annuity.
defaults:
  - override /storage: battery

network: bundled:rts
storage:
  cost: 10000  # per MWh
  power_cost: 15000  # per MW
curtailment:
  cost: 10000  # per MWh
