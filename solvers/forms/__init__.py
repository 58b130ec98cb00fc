"""Reformulations of an NLP, and the iterates of a solver on them."""
