"""The NREL 5 MW turbine under TurbSim and OpenFAST: the set-up, the deck, and the simulator that runs it."""
