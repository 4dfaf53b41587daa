"""Which features a seed combines. `models.py` turns them into matrices.

To add a feature, give it a row in `CHOICES`, and say in `_supported` what it cannot be combined
with. Each row has a random stream of its own, so a new row leaves the others' draws as they are.
"""

import zlib
from types import SimpleNamespace

import numpy as np

# The methods that reduce within a band. The others reduce over all frequencies.
BAND_METHODS = ("quotient", "bt", "modal", "second-order")

# The values of each feature, with their relative weights. None is the plain case.
CHOICES = {
    "form": {"first order": 4, "second order": 5, "first-order form": 2},
    "size": {None: 9, "large": 1},
    "symmetry": {None: 2, "unsymmetric": 1},
    "mass": {"lumped": 3, "consistent": 3, "identity": 1},
    "damping": {"matrix": 3, "rayleigh": 3, "loss factor": 2, "damping ratio": 2},
    "weighting": {None: 5, "band from 0": 2, "band above 0": 2, "spectrum": 1, "spectra": 1},
    "singular": {None: 12, "massless": 3, "equation": 2, "index 2": 3, "index 3": 2},
    "held": {None: 4, "left in": 1},
    "penalty": {None: 14, "support": 2, "loaded": 1, "reaction": 1, "loaded reaction": 1,
                "prescribed": 2},
    "tie": {None: 7, "penalty": 1},
    "dummy": {None: 7, "mass": 1},
    "units": {None: 7, "symmetric": 1, "similarity": 1, "independent": 1},
    "time_unit": {None: 3, "other": 1},
    "modes": {None: 7, "free": 2, "growing": 1},
    "keep_unstable": {None: 1, True: 4},
    "discrete": {None: 6, "explicit": 1, "implicit": 1},
    "steady_state": {None: 6, True: 1},
    "constants": {None: 3, "D and offset": 1},
    "source": {None: 6, "own solver": 1, "file": 1},
    "method": {"quotient": 9, "bt": 1, "srcg": 1, "prcg": 1, "tsia": 1, "krylov": 1, "pod": 1,
               "modal": 1, "second-order": 2},
    "target": {"order": 3, "tol": 1},
    "inputs": {1: 1, 2: 1},
    "outputs": {1: 1, 2: 1},
    "output_kind": {"linear": 1, "quadratic": 1, "both": 1},
    "also": {None: 2, "h2_error": 1, "random_response": 1},
    "misuse": {None: 86, "no band": 2, "not kept": 2, "wrong method": 2, "discrete solver": 2,
               "past Nyquist": 2, "rate seen": 2, "no steady state": 2},
}  # fmt: skip


def stream(seed, name):
    """The random numbers for one purpose."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def draw(seed):
    """The features, as attributes that are named as in `CHOICES`."""
    features = SimpleNamespace()
    for name, weights in CHOICES.items():
        shares = np.array([*weights.values()]) / sum(weights.values())
        setattr(features, name, [*weights][stream(seed, name).choice(len(shares), p=shares)])
    _supported(features)
    _misused(features)
    return features


def in_words(features):
    named = {name: value for name, value in vars(features).items() if value is not None}
    return [name if value is True else f"{name}: {value}" for name, value in named.items()]


def is_viscous(f):
    """Whether the model has a meaning in time."""
    return f.damping not in ("loss factor", "damping ratio")


def _supported(f):
    """Change what was drawn into a combination that the manual says works."""
    _supported_model(f)
    _supported_request(f)


def _supported_model(f):
    if f.form == "first order":
        f.damping = None
        if f.singular == "index 3":
            f.singular = "index 2"
    elif f.singular == "index 2":
        f.singular = "massless"
    if f.form == "second order":
        f.discrete = None
    if f.form == "first-order form":
        f.damping = "matrix"
    if f.damping and (f.symmetry or f.singular == "index 3" or f.penalty == "prescribed"):
        f.damping = "matrix"
    if f.damping == "damping ratio" and "reaction" in (f.penalty or ""):
        f.damping = "loss factor"  # the oracle's modes are too coarse on a penalized node
    if f.damping and f.penalty == "prescribed":
        f.mass = "lumped"  # so that the acceleration of the support does not act on the model
    if f.singular == "index 3":
        f.modes, f.discrete = None, None
    if f.modes == "free":
        f.held, f.penalty = None, None
    if f.modes == "growing" and (
        not is_viscous(f) or (f.damping and (f.symmetry or f.penalty == "prescribed"))
    ):
        f.modes = None  # the oracle splits off a buckled mode only under proportional damping
    if f.discrete == "explicit" and (f.damping or f.penalty or f.tie or f.dummy):
        f.discrete = "implicit"  # explicit steps would be unstable
    if not is_viscous(f) and f.units:
        f.units = "symmetric"


def _supported_request(f):
    if not f.weighting and (not is_viscous(f) or f.singular == "index 3"):
        f.weighting = "band above 0"
    if f.weighting == "spectra" and f.inputs == 1:
        f.weighting = "spectrum"
    if not f.modes:
        f.keep_unstable = None
    elif f.modes == "growing" or f.weighting != "band above 0":
        f.keep_unstable = True
    drifts = f.modes and not f.keep_unstable
    if drifts or f.damping == "loss factor":
        f.steady_state = None
    if f.source == "file" and not is_viscous(f) or f.source == "own solver" and f.discrete:
        f.source = None
    if f.method == "second-order" and (f.form != "second order" or f.source == "file"):
        f.method = "quotient"
    if f.method not in BAND_METHODS and (drifts or not is_viscous(f)):
        f.method = "quotient"
    if f.singular == "index 3" and f.method != "bt":
        f.method = "quotient"
    if f.size and f.method not in ("quotient", "bt"):
        f.target = "order"  # a search with a weak method tries hundreds of orders
    if f.also == "random_response" and (f.modes or not f.weighting):
        f.also = "h2_error"


def _misused(f):
    """Break one rule of the manual, where the drawn rule applies to this model."""
    if f.misuse in ("no band", "not kept") and (not is_viscous(f) or f.singular == "index 3"):
        f.misuse, f.weighting = "no band", None
    elif f.misuse == "not kept":
        f.weighting, f.keep_unstable, f.steady_state = None, None, None
        if not f.modes:
            f.modes, f.held, f.penalty = "free", None, None
    elif f.misuse == "wrong method" and f.form != "second order":
        f.method = "second-order"
    elif f.misuse == "wrong method" and not is_viscous(f):
        f.method = "tsia"
    elif f.misuse == "discrete solver" and f.form != "second order" and f.singular != "index 3":
        f.discrete, f.source = f.discrete or "implicit", "own solver"
    elif f.misuse == "past Nyquist" and f.form != "second order" and f.singular != "index 3":
        f.discrete, f.weighting, f.source = f.discrete or "implicit", "band from 0", None
    elif f.misuse == "rate seen" and f.form == "first order" and not f.discrete:
        f.singular, f.weighting, f.output_kind = "index 2", None, "linear"
        f.keep_unstable = True if f.modes else None
    elif f.misuse == "rate seen" and f.damping == "matrix" and not (f.modes or f.discrete):
        f.penalty, f.mass = "prescribed", "consistent"
    elif f.misuse == "no steady state" and f.singular != "index 3" and is_viscous(f):
        f.weighting, f.keep_unstable, f.steady_state = "band above 0", None, True
        f.modes, f.held, f.penalty, f.method = "free", None, None, "quotient"
    else:
        f.misuse = None
    if f.misuse:
        f.also = None
