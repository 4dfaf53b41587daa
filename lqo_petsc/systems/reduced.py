"""The reduced model. Nothing here needs PETSc."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import UNKNOWN_STEP, Array, real_array, sampling_step, shaped
from ..atomic import PathLike
from ..dense.realization import Realization
from ..errors import InputError
from ..export.python_control import linear_system, nonlinear_system, scipy_system
from .reduced_file import ARRAYS, SECOND_ORDER, VERSION_2, model_arguments, write_model
from .reduced_file import check_model_path as check_model_path


class ReducedModel:
    """A small dense model with quadratic outputs, as `reduce` returns it in `result.rom`.

        x' = A x + B u,    y_k = C_k x + D_k u + offset_k + xᵀM_k x + 2 xᵀN_k u + uᵀR_k u

    It has r states, m inputs and p outputs. Each argument becomes an attribute, and a term that is
    left out is zero. Not collective: it is held in NumPy arrays, and needs no PETSc.

    Args:
        A: r × r.
        B: r × m.
        C: p × r.
        M: p × r × r, or r × r for one output. Its symmetric part is kept.
        D: p × m.
        offset: p numbers.
        N: p × r × m. N and R arise where a part of the full state follows the input at once.
        R: p × m × m.
        dt: None in continuous time. Otherwise x[k+1] = A x[k] + B u[k], with this step in between,
            or −1 if that is unknown.
        info: Where it came from: `method`, `relative_error`, `library_version` and the like.
        mass: For a second-order model, r/2 × r/2, else None. The state is then x = [q; q'], and
            A = [[0, I], [−mass⁻¹·stiffness, −mass⁻¹·damping]].
        damping: Like `mass`.
        stiffness: Like `mass`.

    Raises:
        InputError: The shapes do not fit, an entry is not finite, or there is neither C nor M.

    Example:
        >>> lqo.ReducedModel([[0, 1], [-4, -0.2]], B=[0, 1], M=np.eye(2))
        ReducedModel(order=2, m=1, p=1)
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any = None,
        M: Any = None,
        *,
        D: Any = None,
        offset: Any = None,
        N: Any = None,
        R: Any = None,
        dt: float | None = None,
        info: Mapping[str, Any] | None = None,
        mass: Any = None,
        damping: Any = None,
        stiffness: Any = None,
    ) -> None:
        self.A = np.atleast_2d(real_array(A, "A"))
        r = len(self.A)
        if self.A.shape != (r, r) or r == 0:
            raise InputError(f"A must be a square matrix, but has shape {self.A.shape}")
        if C is None and M is None:
            raise InputError("the model has neither C nor M, so it has no output")
        B = real_array(B, "B")
        self.B = shaped(B, "B", (r, max(B.size // r, 1)))
        C = None if C is None else real_array(C, "C")
        M = None if M is None else real_array(M, "M")
        p = max(M.size // r**2 if C is None else C.size // r, 1)
        self.C, M = shaped(C, "C", (p, r)), shaped(M, "M", (p, r, r))
        self.M = (M + M.transpose(0, 2, 1)) / 2
        self.D = shaped(D, "D", (p, self.B.shape[1]))
        self.offset = shaped(offset, "offset", (p,))
        self.N, R = shaped(N, "N", (p, r, self.m)), shaped(R, "R", (p, self.m, self.m))
        self.R = (R + R.transpose(0, 2, 1)) / 2
        self.dt = sampling_step(dt)
        self.info = dict(info or {})
        self.mass, self.damping, self.stiffness = _second_order(self.A, mass, damping, stiffness)

    @property
    def order(self) -> int:
        """The number of states, r."""
        return len(self.A)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def p(self) -> int:
        """The number of outputs."""
        return len(self.C)

    @property
    def stable(self) -> bool:
        """Whether all poles are left of the imaginary axis, or in the unit circle if sampled."""
        poles = np.linalg.eigvals(self.A)
        return bool(np.all(poles.real < 0 if self.dt is None else np.abs(poles) < 1))

    @property
    def natural_frequencies(self) -> Array:
        """|λ| of each pair of complex poles, from the lowest, in rad/s.

        In discrete time λ is log(pole) / dt, and the unit is rad per step if dt is unknown.
        """
        return np.abs(self._oscillations())

    @property
    def damping_ratios(self) -> Array:
        """−Re λ / |λ| of the poles in `natural_frequencies`."""
        poles = self._oscillations()
        return -poles.real / np.abs(poles)

    def _oscillations(self) -> Array:
        poles = np.linalg.eigvals(self.A)
        upper = poles[poles.imag > 0]
        rates = upper if self.dt is None else np.log(upper) / abs(self.dt)
        return np.array(sorted(rates, key=abs), dtype=complex)

    def output(self, x: Any, u: Any = None) -> Array:
        """Evaluate the outputs at given states. Not collective.

        Args:
            x: One state, or states in rows.
            u: The input at each state. Without it, the terms in u are left out.

        Returns:
            p outputs for each state.

        Raises:
            InputError: `x` or `u` has the wrong shape.

        Example:
            >>> lqo.ReducedModel(-1, B=1, C=1, M=2).output([3])
            array([21.])
        """
        x = real_array(x, "x")
        if x.shape[-1:] != (self.order,):
            raise InputError(f"x has shape {x.shape}, but its last axis must be {self.order} long")
        y = x @ self.C.T + np.einsum("...i,kij,...j->...k", x, self.M, x) + self.offset
        if u is None:
            return y
        u = shaped(u, "u", (*x.shape[:-1], self.m))
        y = y + u @ self.D.T + np.einsum("...i,kij,...j->...k", u, self.R, u)
        return y + 2 * np.einsum("...i,kij,...j->...k", x, self.N, u) if self.N.any() else y

    def to_scipy(self) -> Any:
        """Give the linear part to SciPy, with a warning if a term is lost. Not collective.

        Returns:
            A `scipy.signal.StateSpace` of A, B, C, D and dt.

        Example:
            >>> lqo.ReducedModel(-2, B=1, C=3).to_scipy().A
            array([[-2.]])
        """
        return scipy_system(self)

    def to_control(self) -> Any:
        """Give the linear part to python-control, with a warning if a term is lost. Not collective.

        Returns:
            A `control.StateSpace` of A, B, C, D and dt.

        Raises:
            InputError: python-control is not installed.

        Example:
            >>> float(lqo.ReducedModel(-2, B=1, C=3).to_control().dcgain())
            1.5
        """
        return linear_system(self)

    def to_nlsys(self) -> Any:
        """Give the whole model to python-control, with its quadratic outputs. Not collective.

        Returns:
            A `control.NonlinearIOSystem`, as `control.nlsys` makes them.

        Raises:
            InputError: python-control is not installed.

        Example:
            >>> lqo.ReducedModel(-1, B=1, M=2).to_nlsys().output(0, [3], [0])
            array([18.])
        """
        return nonlinear_system(self)

    def export(self, path: PathLike) -> list[Path]:
        """Write the whole model for another simulator. Not collective: call it on one rank.

        Args:
            path: NAME.fmu gives an FMU for Model Exchange and Co-Simulation, with a binary if
                there is a C compiler. NAME.mat gives a MAT-file, and beside it the function
                simulate_NAME.m for MATLAB or Octave.

        Returns:
            The files that were written.

        Raises:
            InputError: The path cannot be written, or an FMU is asked for without FMPy.

        Example:
            >>> [file.name for file in lqo.ReducedModel(-1, B=1, M=2).export("rom.mat")]
            ['rom.mat', 'simulate_rom.m']
        """
        from ..export.formats import export

        return export(self, path)

    def save(self, path: PathLike) -> None:
        """Write the model to a file, which appears whole or not at all.

        Not collective: one rank may call it, or all. Each caller finds the whole file in place
        when the call returns, or gets the error.

        Args:
            path: An .npz or .mat file.

        Raises:
            InputError: The path has another suffix, or cannot be written.

        Example:
            >>> lqo.ReducedModel(-1, B=1, M=2).save("rom.npz")
        """
        write_model(self, path)

    @classmethod
    def load(cls, path: PathLike) -> ReducedModel:
        """Read a saved model. Not collective: each caller reads the file itself.

        Args:
            path: An .npz or .mat file.

        Returns:
            The model, with its `info`.

        Raises:
            InputError: The file is missing, damaged, from a newer release, or not a reduced model.

        Example:
            >>> lqo.ReducedModel(-1, B=1, M=2).save("rom.npz")
            >>> lqo.ReducedModel.load("rom.npz").M
            array([[[2.]]])
        """
        from ..formats.saved_model import read_saved

        variables = read_saved(path)
        try:
            return cls(**model_arguments(variables))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path}: {error}") from error

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may come from a release that had fewer attributes."""
        names = (*ARRAYS, *SECOND_ORDER, *VERSION_2, "info")
        vars(self).update(vars(ReducedModel(**{name: state.get(name) for name in names})) | state)

    def __repr__(self) -> str:
        return f"ReducedModel(order={self.order}, m={self.m}, p={self.p})"


def _second_order(A: Array, *given: Any) -> list[Any]:
    """Check the mass, damping and stiffness against A, and return them."""
    if all(part is None for part in given):
        return list(given)
    half = len(A) // 2
    if len(A) % 2 or any(part is None for part in given):
        raise InputError("a second-order model has an even order, and mass, damping and stiffness")
    parts = [shaped(K, name, (half, half)) for name, K in zip(SECOND_ORDER, given, strict=True)]
    forces = np.hstack([parts[2], parts[1]])
    gap = np.abs(parts[0] @ A[half:] + forces).max()
    if gap > 1e-8 * np.abs(forces).max() or np.any(A[:half] != np.eye(half, 2 * half, half)):
        raise InputError("A is not [[0, I], [−mass⁻¹·stiffness, −mass⁻¹·damping]]")
    return parts


def modal_summary(rom: ReducedModel) -> dict[str, list[float]]:
    """The natural frequencies and damping ratios, for a report."""
    omega = rom.natural_frequencies
    return {
        "natural_frequencies": omega.tolist(),
        "natural_frequencies_hz": (omega / (2 * np.pi)).tolist(),
        "damping_ratios": rom.damping_ratios.tolist(),
    }


def realization_of(rom: ReducedModel) -> Realization:
    """The part of a reduced model that has an H2 norm."""
    return Realization(rom.A, rom.B, rom.C, rom.M)


def with_input_as_state(rom: ReducedModel) -> tuple[Array, Array]:
    """C and M for the vector [x; u], which takes in N and R. D stays apart."""
    M = np.block([[rom.M, rom.N], [rom.N.transpose(0, 2, 1), rom.R]])
    return np.hstack([rom.C, np.zeros_like(rom.D)]), M


def check_comparable(model: Any, rom: Any, name: str = "the reduced model") -> None:
    """Refuse a `rom` whose inputs and outputs are not those of `model`."""
    if not isinstance(rom, ReducedModel):
        raise InputError(
            f"the second model must be a ReducedModel, such as result.rom, not {type(rom).__name__}"
        )
    if (rom.m, rom.p) != (model.m, model.p):
        raise InputError(
            f"{name} has {rom.m} inputs and {rom.p} outputs, "
            f"but the model has {model.m} and {model.p}"
        )
    steps = model.dt, rom.dt
    unknown = None not in steps and UNKNOWN_STEP in steps
    if not unknown and not np.isclose(model.dt or 0.0, rom.dt or 0.0, rtol=1e-12, atol=0):
        raise InputError(
            f"{name} is in {time_of(rom)}, but the model is in {time_of(model)} (--dt)"
        )


def time_of(model: Any) -> str:
    """Whether a full or a reduced model is sampled, in words."""
    if model.dt is None:
        return "continuous time"
    return "discrete time" + ("" if model.dt == UNKNOWN_STEP else f" with the step {model.dt:g}")


def same_constants(model: Any, rom: ReducedModel) -> bool:
    """Whether two models have one D and offset. If not, their H2 distance is infinite."""
    pairs = ((model.D, rom.D), (model.offset, rom.offset))
    return all(np.allclose(a, b, rtol=1e-12, atol=0) for a, b in pairs)
