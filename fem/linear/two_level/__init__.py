"""The two-level preconditioner for hybrid schemes. docs/solvers.md describes the method."""
