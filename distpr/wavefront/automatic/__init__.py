"""How `auto` finds a wavefront: a search among starts, and then as much freedom as the data supports."""
