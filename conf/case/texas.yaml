# @package _global_
# Synthetic Texas in 2035, over 8,784 hours. Money is US$, and what is built costs an annuity.
defaults:
  - override /storage: none

network: bundled:texas
curtailment:
  cost: 10000  # per MWh
