"""Which modes to add to a model in a band, and which to drop, judged by the error itself."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .sampled import Fit, RowSpace, Samples
from .sections import Modes

# A normalized direction is taken as linearly dependent if the squared norm of its part outside the
# chosen states is below this.
DEPENDENT = 1e-12


def _worth(samples: Samples, X: Array, pairs: Array, sign: float) -> Array:
    """Return how much the cost falls if each pair of orthonormal states is added.

    With `sign` −1, return how much it rises if each pair is removed. X holds the coordinates of the
    full system's states in the present states, and `pairs` their coordinates in each pair.
    """
    flat = pairs.transpose(1, 0, 2).reshape(pairs.shape[1], -1)
    forms = samples.M @ flat
    each = np.sum((samples.C @ flat) ** 2, axis=0) + 2 * np.sum((X.T @ forms) ** 2, axis=(0, 1))
    own = np.einsum("jka,pkjb->pjab", pairs, forms.reshape(*forms.shape[:2], -1, 2))
    return each.reshape(-1, 2).sum(axis=1) + sign * np.sum(own**2, axis=(0, 2, 3))


def _whitening(grams: Array, least: float) -> Array:
    """Return W with WᵀGW = I for each 2 × 2 Gram matrix G.

    The column of W for an eigenvalue ≤ `least` is zero instead.
    """
    values, vectors = np.linalg.eigh(grams)
    return vectors * np.where(values > least, np.maximum(values, least) ** -0.5, 0.0)[:, None, :]


def _diagonal_blocks(gram: Array) -> Array:
    index = np.arange(len(gram) // 2)
    return gram.reshape(len(index), 2, len(index), 2)[index, :, index]


def grown(samples: Samples, modes: Modes, pool: Modes, order: int) -> Modes:
    """Extend `modes` up to `order` states, greedily, by the largest gain per state in `pool`."""
    every = modes.joined(pool)
    Z = every.response(samples)
    lengths = np.linalg.norm(Z, axis=1, keepdims=True)
    Z /= np.where(lengths > 0, lengths, 1.0)
    free = Z[:0] if samples.free is None else RowSpace(samples.free, DEPENDENT).Q
    Z -= Z @ free.T @ free
    gram, cross, widths = Z @ Z.T, samples.Z @ Z.T, every.widths
    X, chosen = samples.Z @ free.T, list[int]()
    while (room := order - widths[chosen].sum()) > 0:
        whiten = _whitening(_diagonal_blocks(gram), DEPENDENT)
        pairs = cross.reshape(len(cross), -1, 2).transpose(1, 0, 2) @ whiten
        if (j := len(chosen)) >= len(modes.poles):
            # With room for exactly two states, a real pole would leave room for one only. So its
            # gain is halved like that of a pair, which it must beat on its own.
            gains = _worth(samples, X, pairs, 1.0) / np.where(room == 2, 2, widths)
            gains[widths > room], gains[chosen] = -np.inf, -np.inf
            if gains.max() == -np.inf:
                break
            j = int(np.argmax(gains))
        along = gram[:, 2 * j : 2 * j + 2] @ whiten[j]
        gram, cross = gram - along @ along.T, cross - pairs[j] @ along.T
        X, chosen = np.hstack([X, pairs[j]]), [*chosen, j]
    return every.take(np.array(chosen))


def thinned(samples: Samples, modes: Modes, order: int, ridge: float) -> Modes:
    """Drop, one by one, the mode whose loss costs least, until at most `order` states are left."""
    if modes.order <= order:
        return modes
    Z = modes.response(samples)
    while modes.order > order:
        fit = Fit(samples, Z, ridge)
        # The columns of the inverse are the directions that only one row contributes.
        dual = (fit.space.inverse / np.linalg.norm(fit.space.inverse, axis=0))[:, : len(Z)]
        whiten = _whitening(_diagonal_blocks(dual.T @ dual), DEPENDENT)
        pairs = (fit.X @ dual).reshape(len(fit.X), -1, 2).transpose(1, 0, 2) @ whiten
        losses = _worth(samples, fit.X, pairs, -1.0) / np.minimum(modes.widths, modes.order - order)
        kept = np.arange(len(losses)) != np.argmin(losses)
        modes, Z = modes.take(kept), Z[np.repeat(kept, 2)]
    return modes
