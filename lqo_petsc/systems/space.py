"""The interface for the subspace to which a model's states are confined."""

from __future__ import annotations

from ..arrays import Array


class Space:
    """A subspace that A maps into E times itself. This base is the whole space.

    Solves with αE − A map the subspace's `forces` to its `states`, so whatever is built from solves
    stays inside, and the matrices need no projector. Methods take tall blocks, and are collective.
    """

    whole = True
    # Whether the subspace holds, with each displacement, the same shape as a velocity.
    pairs_rates = True
    # Flags for this rank's unknowns that determine all others, or None if all are needed.
    deciding: Array | None = None

    def states(self, X: Array) -> Array:
        """The part of X that lies inside."""
        return X

    def forces(self, W: Array) -> Array:
        """The part of W that is E times a state inside."""
        return W

    def cleaned(self, X: Array, transpose: bool = False) -> Array:
        """The result of a solve, without the rounding that a further solve would magnify."""
        return X
