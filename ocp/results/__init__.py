"""What can be read from the record of a solve."""
