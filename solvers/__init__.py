"""Sparse nonlinear optimisers. Nothing here knows of time or states."""
