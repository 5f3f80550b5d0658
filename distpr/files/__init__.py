"""Readers, the problem file and the result file."""
