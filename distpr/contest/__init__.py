"""How `auto` decides: it tries many candidates side by side, and lets the data choose.

A kind of problem supplies its candidates, their fit and their score. This package deals them to
the ranks, notes each for a checkpoint, shows progress, and fills a result's `candidates/`.
"""
