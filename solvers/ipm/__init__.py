"""The primal-dual interior-point solver, after Waechter and Biegler (2006)."""
