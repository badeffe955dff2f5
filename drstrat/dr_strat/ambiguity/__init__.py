"""How far each input model may be from the truth: settings that build the sets of `inner_solvers`."""
