"""Use distpr on half the ranks of your own MPI program: each half tries another method.

mpiexec -n 4 python examples/inside_an_mpi_program.py FOLDER
"""

import sys

from mpi4py import MPI

import distpr

world = MPI.COMM_WORLD
problem = distpr.load(distpr.simulate("seven-segment", sys.argv[1], size=128, overwrite=True))

side = world.rank % 2
half = world.Split(side)
result = distpr.solve(problem, method=("lbfgs", "sequential")[side], comm=half, gather=False)

for line in world.gather(f"rank {world.rank} holds the rows {result.rows} of {result}") or []:
    print(line)
