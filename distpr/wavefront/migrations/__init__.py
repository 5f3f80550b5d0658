"""Taking up fields and unknowns that earlier releases stored."""
