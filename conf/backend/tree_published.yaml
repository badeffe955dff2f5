# OptiTreeStrat as Park, Byon, Ko and Shashaani (2024) give it. What the paper leaves open follows the
# code that its authors published later. The keys are those of tree.yaml.
_target_: drstrat.OptiTreeStrat
pilot: null
pilot_share: 1
pilot_design: orthogonal
pilot_spread: even
batches: 5
weight_power: 0
softness: 0
bins: 80
bandwidth: 0.4
max_leaves: 100
min_to_learn: 5
reduction_rate: 0.05
validation: 0.3
max_alpha: 0.01
defensive: 0
min_per_leaf: 10   # from that code; 0 is the paper's allocation to the letter, and is biased
latin: false
ambiguity: ${ambiguity}
balance: ${balance}
