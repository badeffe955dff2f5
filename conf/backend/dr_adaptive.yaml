# DR-strat that learns as it goes, over all inputs. See docs/methods/adaptive.md.
_target_: drstrat.AdaptiveDRStrat
ambiguity: ${ambiguity}
density: ${density}
outer: ${outer}
max_evaluations: ${max_evaluations}
effort: ${effort}
balance: ${balance}
forecaster: null      # null takes the top-level forecaster
batches: null         # null suits them to the budget: 8 for 500 runs
defensive: 0.15       # the share of each batch that ignores the forecast
deterministic: null   # true never runs an input twice; null takes the simulator's own word
batch_gap: 0.05       # each batch's search stops this close to its lower bound
robust: true          # false shares the runs for the input models alone
learn_from: all       # all | uncertain (inputs) | nothing, for ablations
