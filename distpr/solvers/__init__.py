"""Iterative methods. They see a space, an objective and constraint sets, and nothing else."""

from distpr.solvers.conjugate import ConjugateGradients
from distpr.solvers.interfaces import Method
from distpr.solvers.lbfgs import TrustRegionLbfgs
from distpr.solvers.lbfgs_wolfe import WolfeLbfgs
from distpr.solvers.newton import TruncatedNewton
from distpr.solvers.projections import AveragedProjections, SequentialProjections
from distpr.solvers.splitting import DouglasRachford, ParallelProximal
from distpr.solvers.steepest import SteepestDescent

METHODS: dict[str, type[Method]] = {
    "averaged": AveragedProjections,
    "sequential": SequentialProjections,
    "dr": DouglasRachford,
    "ppxa": ParallelProximal,
    "steepest": SteepestDescent,
    "lbfgs": TrustRegionLbfgs,
    "lbfgs-wolfe": WolfeLbfgs,
    "ncg": ConjugateGradients,
    "newton": TruncatedNewton,
}
