"""Ranks, slabs, reductions and failure handling."""
