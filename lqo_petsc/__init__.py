"""H2-optimal reduction of large linear systems with quadratic outputs."""

__version__ = "0.1.0"
