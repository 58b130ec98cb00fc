"""Optimal control from a symbolic model to a verified answer."""
