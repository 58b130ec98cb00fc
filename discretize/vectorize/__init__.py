"""Evaluate a CasADi function of one point at many points at once."""
