"""Solutions as functions of time, and integrals along them."""
