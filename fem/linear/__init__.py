"""Sparse linear algebra on matrices that are kept cell by cell."""

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.solver import SOLVERS, LinearSolver

__all__ = ["SOLVERS", "CellMatrix", "CellPattern", "LinearSolver"]
