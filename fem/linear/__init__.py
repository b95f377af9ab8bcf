"""Sparse linear algebra on matrices that are kept cell by cell."""

from fem.linear.cell_matrix import CellMatrix, CellPattern
from fem.linear.choice import SOLVERS
from fem.linear.layout import Layout
from fem.linear.solver import LinearSolver

__all__ = ["SOLVERS", "CellMatrix", "CellPattern", "Layout", "LinearSolver"]
