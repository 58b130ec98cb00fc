"""The sequence of NLP solves that leads from a guess to an accurate answer."""
