"""Reading a table of numbers from text."""

import distpr


def read(path):
    stack = distpr.open_array(path)
    return stack.read(0, range(stack.frame[0]))
