"""Solve, estimate, mark and refine, for any model; and the record of such a run."""

from estimators import terms
from estimators.adaptive import adapt
from estimators.continuation import continuation
from estimators.estimate import Estimate, estimate
from estimators.history import History, Level
from estimators.marking import mark
from estimators.norms import Norm, norm
from estimators.scheme import Problem, Scheme
from estimators.solution import Solution, solve
from estimators.storage import load_history, load_solution

__all__ = [
    "Estimate",
    "History",
    "Level",
    "Norm",
    "Problem",
    "Scheme",
    "Solution",
    "adapt",
    "continuation",
    "estimate",
    "load_history",
    "load_solution",
    "mark",
    "norm",
    "solve",
    "terms",
]
