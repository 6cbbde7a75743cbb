"""Solvers for the branch problem."""
