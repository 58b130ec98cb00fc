"""What users hand in, read as numbers: arrays, tables with labels, dates and durations."""
