"""The two-level preconditioner for hybrid schemes. docs/two-level.md describes the method."""
