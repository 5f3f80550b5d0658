"""What a user states: the keys of a problem and of its solver, and their validation."""
