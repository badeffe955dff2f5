# Information about the optimum's place and value together.
_target_: botorch.acquisition.joint_entropy_search.qJointEntropySearch
