"""Sparse linear algebra for the KKT systems of all the solvers."""
