"""One run: a problem on a group of ranks, kept safe by checkpoints."""
