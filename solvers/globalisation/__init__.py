"""What makes Newton's method converge from afar: line searches and acceptance tests."""
