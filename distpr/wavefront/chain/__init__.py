"""The model of any real instrument, as a chain of stages, and the means to fit it."""
