"""Studies of many random starts: the driver, the verdict on each trial, the statistics."""
