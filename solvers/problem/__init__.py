"""The nonlinear program that a solver is given."""
