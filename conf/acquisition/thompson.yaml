# The best of the candidate points under one joint draw from the posterior.
_target_: drstrat.bo.thompson.ThompsonSampling
