"""Controls that have less freedom than a value at each node."""
