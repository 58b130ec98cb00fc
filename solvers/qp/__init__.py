"""The interior-point iteration for quadratic and linear programs."""
