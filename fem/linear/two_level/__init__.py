"""The two-level preconditioner for hybrid schemes. docs/background/two-level.md describes the method."""
