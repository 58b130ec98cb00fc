"""When a solve ends, with what status, and why."""
