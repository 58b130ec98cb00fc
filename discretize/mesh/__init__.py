"""Meshes, the schemes that are laid on them, and piecewise polynomials."""
