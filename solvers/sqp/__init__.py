"""The line-search SQP solver, after Buchanan (2007)."""
