"""Iterative methods. They see a space, an objective and constraint sets, and nothing else."""

from distpr.solvers import fienup, saddle
from distpr.solvers.conjugate import ConjugateGradients
from distpr.solvers.direct import ContrastTransfer, Paganin
from distpr.solvers.dykstra import Dykstra
from distpr.solvers.fista import AcceleratedProximal
from distpr.solvers.gauss_newton import GaussNewton
from distpr.solvers.interfaces import Method
from distpr.solvers.lbfgs import TrustRegionLbfgs
from distpr.solvers.lbfgs_wolfe import WolfeLbfgs
from distpr.solvers.newton import TruncatedNewton
from distpr.solvers.patches import Patches
from distpr.solvers.projections import AveragedProjections, SequentialProjections
from distpr.solvers.splitting import DouglasRachford, ParallelProximal
from distpr.solvers.steepest import SteepestDescent

METHODS: dict[str, type[Method]] = {
    "averaged": AveragedProjections,
    "sequential": SequentialProjections,
    "dr": DouglasRachford,
    "ppxa": ParallelProximal,
    "fista": AcceleratedProximal,
    "dykstra": Dykstra,
    "er": fienup.ErrorReduction,
    "bio": fienup.BasicInputOutput,
    "hio": fienup.HybridInputOutput,
    "hpr": fienup.HybridProjectionReflection,
    "raar": fienup.RelaxedReflections,
    "dm": fienup.DifferenceMap,
    "rrr": fienup.RelaxReflectReflect,
    "so1d": saddle.SaddleLine,
    "so2d": saddle.SaddlePlane,
    "so4d": saddle.SaddleTwoPlanes,
    "steepest": SteepestDescent,
    "lbfgs": TrustRegionLbfgs,
    "lbfgs-wolfe": WolfeLbfgs,
    "ncg": ConjugateGradients,
    "newton": TruncatedNewton,
    "gauss-newton": GaussNewton,
    "patches": Patches,
    "paganin": Paganin,
    "ctf": ContrastTransfer,
}
