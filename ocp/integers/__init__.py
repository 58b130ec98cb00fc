"""Integer controls: relax, search for a plan, and solve for all that is continuous in it."""
