"""Many solves of one problem."""
