"""Exact rewritings of a problem into plainer terms, with helper variables that never show."""
