# Looks one evaluation ahead.
_target_: botorch.acquisition.qKnowledgeGradient
num_fantasies: 8
