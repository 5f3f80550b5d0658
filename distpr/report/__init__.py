"""Summaries and figures, made from a result alone."""
