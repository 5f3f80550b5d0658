"""How `auto` finds a wavefront: a search among starts, then the freedom that the data supports."""
