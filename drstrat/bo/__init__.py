"""What every use of BoTorch shares: Gaussian processes, acquisitions, their maximizer, and seeding.

`models` builds every kernel and every BoTorch model. Where another module here does by hand what a library
could, its docstring says why.
"""
