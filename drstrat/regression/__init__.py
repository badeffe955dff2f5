"""Regressions of a simulator's output Y on its inputs. They guide where runs go, and never bias an estimate."""
