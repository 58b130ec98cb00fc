"""The typical sizes of variables, constraints and the objective."""
