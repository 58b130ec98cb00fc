"""A problem compiled to C, for control loops."""
