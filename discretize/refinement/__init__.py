"""The errors of a solution, and the next mesh."""
