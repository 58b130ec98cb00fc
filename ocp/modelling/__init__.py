"""From a user's declarations to the frozen model."""
