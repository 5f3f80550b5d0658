"""The stages from a pupil's parameters to the misfit of its images, each with its adjoint.

pupil -> fields -> transform -> light -> camera -> exposure -> misfit
"""
