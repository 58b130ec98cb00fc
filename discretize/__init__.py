"""From a frozen control model to sparse NLPs, and from their solutions back to trajectories."""
