"""Measurements on the NREL 5 MW turbine: the shipped table, the deck, the gains and the case studies."""
