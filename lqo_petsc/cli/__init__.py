"""The lqo-petsc program."""
