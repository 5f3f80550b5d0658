"""What distpr stores: results, studies and checkpoints, in memory and in their files."""
