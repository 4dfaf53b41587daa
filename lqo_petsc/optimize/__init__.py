"""Optimization on manifolds. Nothing here knows of control theory."""
