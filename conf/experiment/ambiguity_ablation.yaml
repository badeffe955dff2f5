# @package _global_
# Sets by sizes, against trusting the models. Each also faces the other sets, and held-out blocks of any record.
defaults:
  - /ambiguity@face.sets.l2: l2
  - /ambiguity@face.sets.wasserstein: wasserstein
  - /ambiguity@face.sets.parametric: parametric
  - /ambiguity@face.sets.moment: moment
  - /ambiguity@face.sets.total_variation: total_variation
  - /ambiguity@face.sets.chi2: chi2
  - /ambiguity@face.sets.kl: kl
  - override /outer: cutting_plane   # the same optimum as bo, sooner

task: compare_sets
report: false
face:
  scales: ["${ambiguity.scale}"]
hydra:
  sweeper:
    params:
      ambiguity: l2,wasserstein,parametric,moment,total_variation,chi2,kl
      ambiguity.scale: 0.5,1,2
