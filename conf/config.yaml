# Every key of the drstrat command. Change one with key=value; see docs/reference/configuration.md.
defaults:
  - _self_
  - backend: default
  - optimizer: snowpac
  - problem: toy
  - strata: given
  - ambiguity: l2
  - surrogate: cut_informed
  - outer: bo
  - acquisition: log_ei
  - density: optimal
  - forecaster: gp
  - metamodel: splines
  - simulator: own
  - override hydra/job_logging: none
  - override hydra/sweeper: resumable

task: run               # run | allocate | estimate | evaluate | optimize | bench | summarize | export | inspect | setup | compare_sets | sampling_bench
budget: null            # simulator runs; null takes the problem's own
precision: null         # stop once every interval lies within this share of its value; budget is then the most to spend
seed: 0
replications: 1         # repeat the sampling under one allocation
min_per_stratum: null   # null takes the problem's own: 1 for toy and wind, else 2
allocation: null        # the runs in each stratum, for task=evaluate
gap: 0.001              # the search stops this close to its lower bound,
max_evaluations: 100    # or after this many evaluations
match_goals: true       # task=optimize allocates runs for each goal's own statistic
effort: 1               # multiplies the length of the thorough search for a worst case
reference: null         # mean | optimized; null is mean, but optimized for dr_strat on a study
defensive: 0.05         # the share of an optimized reference that stays on the mean
estimator: weighted     # weighted | control_variate
balance: null           # absolute | regret | blend: what the min-max equalizes among the input models
certify: false          # prove an upper bound on each worst case; see docs/methods/inner-solvers.md
certify_seconds: 30     # the time limit for all those proofs
face:                   # also judge the finished allocation by other sets; see docs/guides/sweeps.md
  _target_: drstrat.Face
  sets: {}              # add one with +ambiguity@face.sets.moment=moment; none means its own set
  scales: []            # the values of ambiguity.scale to face each at
blocks: 6               # of a record, which task=compare_sets holds out in turn
truth: null             # the true value, or one for each estimate by name, for the errors of a study or a sweep
suite:                  # for +experiment=verdict and sampling_verdict; see docs/reference/bench.md
  problems: [allocation_cuts, problem18, allocation_plain, strata]
  length: 1.0           # multiplies the evaluations of each search
  budgets: [60, 150]    # these three are the sampling verdict's: the runs of each study,
  replications: 8       # how often it is repeated if its exact variance cannot be had,
  controls: []          # and further contenders, such as backend=tree
report: true            # false skips report.html, which makes a sweep's jobs quicker
study_dir: null         # keeps every run, so that the same command goes on; see docs/guides/resume.md
vouch: null             # why a change to the simulator cannot alter its outputs, so that its study may go on
failures: unknown       # random says that failing has nothing to do with a run, and narrows the intervals
sweep_dir: null         # the sweep that task=summarize reads
runs: null              # for task=estimate or allocate: design.csv with the outputs added; see docs/guides/resume.md
output_column: output   # the column of that file that holds them
failure_values: []      # outputs in it that stand for a failed run, such as 9999
read: {}                # only if its layout is not recognized, as in +read.decimal=","
threshold:              # estimate for another threshold than the planned one
  above: null
  below: null
  quantile: null
  return_period: null
  runs_per_year: null
  of: null
  wohler: null
  lifetime_cycles: null
  equivalent_cycles: null
  extrapolate: null
  unit: null

hydra:
  hydra_logging:
    root:
      level: WARNING    # a sweep prints its own line for each job
  job:
    name: drstrat
    chdir: false
  help:
    app_name: drstrat
    template: |
      drstrat spends a fixed budget of expensive, noisy simulator runs well.

      Usage: drstrat [-m] [--config-dir DIR] [key=value ...]

        drstrat                                     solve the toy problem, simulate and estimate
        drstrat problem=wind ambiguity=moment       another problem and ambiguity set
        drstrat problem=table problem.path=FILE budget=500 task=allocate
        drstrat -m ambiguity=l2,moment seed=0,1     a sweep, which ends in summary.csv and summary.html
        drstrat -m +experiment=verdict acquisition=ucb   rank an acquisition against the controls
        drstrat problem=wind --cfg job              show the settings, and run nothing

      Choices:
      task: run, allocate, evaluate, estimate, optimize, bench, summarize, export, inspect, setup, compare_sets, sampling_bench
      reference: mean, optimized
      estimator: weighted, control_variate
      $APP_CONFIG_GROUPS
      Settings:
      $CONFIG
      Results go to outputs/, or to hydra.run.dir=DIR. For Hydra's own flags, use --hydra-help.
