"""From a model and a mesh to a sparse NLP, and from its vectors back to trajectories."""
