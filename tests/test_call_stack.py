"""Tests of `distpr.call_stack`."""

import resource

from distpr.call_stack import with_room


def call_often_at_every_depth(depth=0):
    for _ in range(500):
        (lambda: None)()
    return call_often_at_every_depth(depth + 1) if depth < 600 else depth


def page_faults():
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt


def test_calls_at_any_depth_map_no_memory():
    """Without room, each of the 500 calls faults at several of these depths."""
    before = page_faults()
    assert with_room(call_often_at_every_depth) == 600
    assert page_faults() - before < 250
