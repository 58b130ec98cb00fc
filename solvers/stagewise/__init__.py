"""An interior-point solver in C for problems in stages, with the means to build and call it."""
