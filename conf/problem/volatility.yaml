# @package _global_
# A call option under three models of its volatility, with five levels of Euler steps. Every backend serves it.
defaults:
  - override /backend: dr_adaptive

problem:
  _target_: drstrat.problems.volatility
