"""The search of the method `auto`: many starts on a small copy of the pattern."""
