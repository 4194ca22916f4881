"""Weighted scenarios of the risk factors: Sobol points, lookup tables and paths."""
