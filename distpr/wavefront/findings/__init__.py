"""What a fit to point sources found: its tables, error bars and verdict."""
