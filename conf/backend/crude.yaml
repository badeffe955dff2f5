# Independent draws from the reference pmf or the mean of the input laws, with no strata.
_target_: drstrat.Crude
ambiguity: ${ambiguity}
min_per_stratum: ${min_per_stratum}
effort: ${effort}
face: ${face}
reference: ${reference}
defensive: ${defensive}
estimator: ${estimator}
certify: ${certify}
certify_seconds: ${certify_seconds}
