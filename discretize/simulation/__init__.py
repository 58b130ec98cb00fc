"""The model integrated forward in time, and linearised, with no mesh and no solver."""
