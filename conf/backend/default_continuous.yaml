# dr_adaptive. Choosing a metamodel, a pilot or a pool takes score_strata instead.
defaults: [dr_adaptive, _self_]
_target_: drstrat.driver.defaults.ContinuousDefault
defensive: null   # null is the backend's own
metamodel: ${metamodel}
pilot: null
pool: null
