"""What all kinds of problem share: the objective, constraint sets, the discrepancy, the verdict."""
