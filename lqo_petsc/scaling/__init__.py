"""Scaling studies, and a cost model that extrapolates one run. Importing this starts no MPI."""

from .cost import Assumptions, predict

__all__ = ["Assumptions", "predict"]
