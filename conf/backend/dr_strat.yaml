# The allocation with the least worst-case variance.
_target_: drstrat.DRStrat
ambiguity: ${ambiguity}
outer: ${outer}
gap: ${gap}
max_evaluations: ${max_evaluations}
min_per_stratum: ${min_per_stratum}
effort: ${effort}
face: ${face}
reference: ${reference}
defensive: ${defensive}
estimator: ${estimator}
balance: ${balance}
certify: ${certify}
certify_seconds: ${certify_seconds}
thorough: false   # true searches thoroughly at every evaluation, so that each value in the trace is final
pilot: null       # runs of its own pilot, where the problem gives no moments; null takes a fifth of the budget
