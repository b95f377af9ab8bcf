"""Equations with their linear solver; iterations, paths and pseudo-time on those; adjoints and eigenvalues."""
