"""Which solver suits a matrix, decided from counts that all ranks share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..parallel.operators import Operator
from ..parallel.petsc import PETSc
from ..parallel.team import Team
from .available import has_package

# The options prefix of the shifted solves.
PREFIX = "lqo_"
# The options prefix of the solves that check a model.
CHECK_PREFIX = "lqo_check_"
# Up to this many unknowns, a factorization is always cheap, and so preferred.
ALWAYS_DIRECT = 20_000
# Above this many unknowns, a Krylov method is preferred, since direct solves stop scaling.
NEVER_DIRECT = 20_000_000
# A factorization of KRYLOV_FLOPS · nonzeros · inputs flops takes as long as the Krylov solves of a
# reduction. On 3-D heat conduction the two times meet near 30,000 states.
KRYLOV_FLOPS = 3.5e4
# A factorization of this many flops per rank is not tried, even after a Krylov method has failed.
HOPELESS_FLOPS = 3e12
# Without a parallel package, every rank may factor its own copy of a matrix up to this size.
REDUNDANT_LIMIT = 250_000
PARALLEL = ("mumps", "superlu_dist")
SERIAL = ("cholmod", "umfpack", "klu", "superlu", "petsc", "mkl_pardiso")
LU_ONLY = ("umfpack", "klu", "superlu", "superlu_dist", "strumpack")
# KLU beats UMFPACK on a matrix whose separators have fewer unknowns than this.
BANDED_FRONT = 30
# A factorization takes FRONT_FLOPS · front³ flops, where front is the size of the largest
# separator.
FRONT_FLOPS = 0.4
# The top level of nested dissection adds FRONT_ENTRIES · front² entries to the factor.
FRONT_ENTRIES = 0.65
# A graph is flat, like a planar mesh, if front² < FLAT · n.
FLAT = 60
# Above this many flops, a graph that is not flat has large fronts, for which MUMPS beats UMFPACK.
LARGE_FLOPS = 1e9
# A mesh of a lower estimated dimension is a plane or a shell. MUMPS orders it by minimum degree.
PLANE_DIMENSION = 2.5
# The time of the ordering, in solves with one column. This constant and the next two are fitted to
# timings.
ORDERING_SOLVES = 17
# The time of each further column in a block solve, in solves with one column.
FURTHER_COLUMN = 0.7
# A solve with one column takes as long as SOLVE_FLOPS · nonzeros flops of a factorization.
SOLVE_FLOPS = 1300
# `measure_sparsity` counts the nodes within RADIUS and within 2 · RADIUS edges of random centres.
RADIUS = 7
# The largest number of such centres.
MOST_BALLS = 8
# There is one centre for this many unknowns, and at least one.
STATES_PER_BALL = 100_000
AMG = "pc_hypre_boomeramg_"
# hypre's defaults suit 2-D. These keep its coarse grids small in 3-D.
COARSENING = {
    AMG + "coarsen_type": "HMIS",
    AMG + "interp_type": "ext+i",
    AMG + "P_max": "4",
    AMG + "agg_nl": "1",
}
# The prefixes of the options that choose or tune a preconditioner.
PRECONDITIONER_OPTIONS = ("pc_", "sub_", "mg_")
# If the user sets an option with a prefix in a key, our defaults with a prefix in its value are
# dropped.
CONFLICTS = {
    ("ksp_type", "ksp_pc_side"): ("ksp_norm_type",),
    ("pc_type", "sub_"): ("sub_",),
    (AMG + "relax_type", AMG + "smooth_type"): (AMG + "relax_type", AMG + "no_CF"),
    (AMG + "restriction_type", AMG + "nodal_", AMG + "interp_type", "pc_hypre_type"): (AMG,),
}
# Options with these prefixes may make multigrid unsymmetric, so that CG cannot use it.
UNSYMMETRIC = (AMG + "relax_type", AMG + "restriction_type", AMG + "grid_sweeps_")


@dataclass(frozen=True)
class Sparsity:
    """What a factorization of a matrix would cost. `front` estimates its largest separator."""

    n: int
    nonzeros: float
    front: float
    dimension: float = 2.0
    counted: float = np.inf

    @property
    def entries(self) -> float:
        """The estimated entries of a Cholesky factor.

        Nested dissection is taken to halve the graph until its parts have the size of one front.
        """
        levels = np.arange(max(1, int(np.log2(self.n / self.front))))
        growth = 2 ** (2 / self.dimension - 1)
        dissected = FRONT_ENTRIES * self.front**2 * np.sum(growth**levels)
        return float(min(self.nonzeros + dissected, self.n**2 / 2, self.counted))

    @property
    def flops(self) -> float:
        return FRONT_FLOPS * self.front**3

    @property
    def radius(self) -> float:
        """The radius, in edges, of the ball that holds the whole graph."""
        return self.dimension * self.n / self.front

    @property
    def is_flat(self) -> bool:
        """Whether separators are as small as in a plane."""
        return self.front**2 < FLAT * self.n

    @property
    def has_large_fronts(self) -> bool:
        """Whether MUMPS beats UMFPACK even on one rank, as on solids and on mixed elements."""
        return not self.is_flat and self.flops > LARGE_FLOPS

    def prefers_direct(self, inputs: int) -> bool:
        cheap = self.flops < KRYLOV_FLOPS * self.nonzeros * inputs
        return self.n <= ALWAYS_DIRECT or (cheap and self.n <= NEVER_DIRECT)

    def factor_cost(self, inputs: int) -> float:
        """Return the time of one factorization, in block solves with their orthogonalization.

        The formula is a fit to timings.
        """
        set_up = ORDERING_SOLVES + self.flops / (SOLVE_FLOPS * max(self.nonzeros, 1))
        return set_up / (1 + FURTHER_COLUMN * (inputs - 1))


def measure_sparsity(team: Team, mat: PETSc.Mat) -> Sparsity:
    """Estimate the separator from how fast neighbourhoods grow in the matrix's graph.

    A ball of radius R holds about c·R^d nodes, where d is the mesh's dimension. The ball that
    holds all n has a boundary of d·n/R. Balls are grown by letting NaN spread through products.
    """
    n, (low, high) = mat.getSize()[0], mat.getOwnershipRange()
    team.check()
    nonzeros = mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
    seeds = np.unique(
        np.random.default_rng(0).integers(n, size=max(1, min(MOST_BALLS, n // STATES_PER_BALL)))
    )
    x = np.zeros((high - low, 1))
    x[seeds[(seeds >= low) & (seeds < high)] - low] = np.nan
    radius, product, sizes = RADIUS, Operator(team, mat), []
    for _ in range(2):
        for _ in range(radius):
            x += product(x)
        sizes.append(team.sum(np.isnan(x).sum()) / len(seeds))
    near, far = radius + 0.5, 2 * radius + 0.5
    dimension = max(1.0, np.log(sizes[1] / sizes[0]) / np.log(far / near))
    front = dimension * n / (far * (n / sizes[1]) ** (1 / dimension))
    return Sparsity(n, nonzeros, min(max(front, 1.0), n), dimension)


def user_option(name: str, prefix: str = PREFIX) -> str | None:
    """The value that the user gave a PETSc option, without marking it as used."""
    return PETSc.Options().getAll().get(prefix + name)


def user_wants_direct(prefix: str = PREFIX) -> bool | None:
    """Whether the user's options ask for a direct solver, or None if they leave it open."""
    preconditioner, method = user_option("pc_type", prefix), user_option("ksp_type", prefix)
    if preconditioner is not None:
        return preconditioner in ("lu", "cholesky", "redundant")
    if user_option("pc_factor_mat_solver_type", prefix) is not None:
        return True
    return None if method is None else method == "preonly"


def user_wants_parallel(prefix: str = PREFIX) -> bool | None:
    """Whether the user's options ask for a parallel factorization, or None if left open."""
    if (package := user_option("pc_factor_mat_solver_type", prefix)) is not None:
        return package not in SERIAL
    tuned = tuple(f"{prefix}mat_{name}_" for name in PARALLEL)
    named = any(name.startswith(tuned) for name in PETSc.Options().getAll())
    return True if named or user_option("pc_type", prefix) == "redundant" else None


def has_parallel_package() -> bool:
    return any(map(has_package, PARALLEL))


def can_factor(team: Team, n: int) -> bool:
    return team.size == 1 or n <= REDUNDANT_LIMIT or has_parallel_package()


def direct_options(
    team: Team, definite: bool, prefix: str, sparsity: Sparsity | None = None
) -> dict[str, str]:
    """Return options for the fastest available factorization. `definite` allows Cholesky."""
    package = user_option("pc_factor_mat_solver_type", prefix)
    kind = user_option("pc_type", prefix)
    cholesky = kind == "cholesky" or (definite and kind != "lu" and package not in LU_ONLY)
    if package is None:
        banded = sparsity is not None and sparsity.front < BANDED_FRONT
        serial = ["cholmod"] if cholesky else ["klu", "umfpack"] if banded else ["umfpack"]
        if sparsity is not None and not cholesky and sparsity.has_large_fronts:
            serial.insert(0, "mumps")
        if team.size == 1 and any(map(has_package, serial)):
            package = next(filter(has_package, serial))
        elif has_package("mumps"):
            package = "mumps"
        elif has_package("superlu_dist"):
            package, cholesky = "superlu_dist", False
        elif team.size == 1:
            package = "petsc"
        else:
            return {"ksp_type": "preonly", "pc_type": "redundant"}
    options = {
        "ksp_type": "preonly",
        "pc_type": "cholesky" if cholesky else "lu",
        "pc_factor_mat_solver_type": package,
    }
    if package == "cholmod":
        # L D Lᵀ, the default for small fronts, would accept an indefinite matrix.
        # PETSc reads the second option only if the first is off.
        options.update(
            mat_cholmod_final_asis="false", mat_cholmod_final_ll="true", mat_cholmod_print="0"
        )
        if sparsity is not None and sparsity.is_flat:
            # Supernodes of a few columns speed up the factorization, but slow each solve by half.
            options.update(mat_cholmod_final_super="false", mat_cholmod_final_resymbol="true")
            # The zeros that pad supernodes are dropped again, so more padding than usual is fine.
            options.update(mat_cholmod_nrelax="8,32,64", mat_cholmod_zrelax="0.8,0.2,0.05")
    if package == "mumps" and cholesky:
        options["mat_mumps_icntl_13"] = "1"  # count the negative pivots of the root front too
    if package == "mumps" and sparsity is not None and sparsity.dimension < PLANE_DIMENSION:
        options["mat_mumps_icntl_7"] = "6"  # minimum degree: dissection costs more than it saves
    if package == "petsc":
        options["pc_factor_mat_ordering_type"] = "nd"
    return options


def yielding(options: dict[str, str], prefix: str) -> dict[str, str]:
    """Return our default options, without those that conflict with one that the user has set."""
    given = [
        name.removeprefix(prefix) for name in PETSc.Options().getAll() if name.startswith(prefix)
    ]
    for theirs, ours in CONFLICTS.items():
        if any(name.startswith(theirs) for name in given):
            options = {name: value for name, value in options.items() if not name.startswith(ours)}
    if AMG + "restriction_type" in given:  # newer PETSc demands the points of each sweep with it
        options = {**options, AMG + "prerelax": "A", AMG + "postrelax": "A"}
    if options.get("ksp_type") == "cg" and any(name.startswith(UNSYMMETRIC) for name in given):
        return {**options, "ksp_type": "bcgs"}
    return options


def user_tunes_preconditioner(prefix: str) -> bool:
    starts = tuple(prefix + start for start in PRECONDITIONER_OPTIONS)
    return any(name.startswith(starts) for name in PETSc.Options().getAll())


def krylov_method(definite: bool, explicit: bool) -> dict[str, str]:
    """Return the options of the Krylov method, without those of its preconditioner."""
    return {
        "ksp_type": "cg" if definite else "bcgs" if explicit else "gmres",
        "ksp_norm_type": "unpreconditioned",
        "ksp_rtol": "2e-11",
        "ksp_atol": "0",
        "ksp_max_it": "2000" if explicit else "50000",
    }


def krylov_options(definite: bool, explicit: bool, easy: bool) -> dict[str, str]:
    """Return the options of a Krylov method and its preconditioner, for one matrix.

    `easy` says that the matrix is so well conditioned that multigrid would not repay its set-up.
    """
    options = krylov_method(definite, explicit)
    if not explicit:
        return {**options, "pc_type": "none"}
    if easy:  # an incomplete Cholesky factor is the incomplete LU in half the memory
        return {**options, "pc_type": "bjacobi", **({"sub_pc_type": "icc"} if definite else {})}
    if not has_package("hypre"):
        return {**options, "pc_type": "gamg"}
    return {
        **options,
        "pc_type": "hypre",
        **COARSENING,
        # One sweep each way keeps the cycle symmetric, at half the cost of the default's two.
        AMG + "relax_type_down": "SOR/Jacobi",
        AMG + "relax_type_up": "backward-SOR/Jacobi",
        AMG + "no_CF": "true",
    }


def coarsening_package() -> str:
    return "hypre" if has_package("hypre") else "gamg"


def coarsening_options() -> dict[str, str]:
    """Return options for a multigrid PC that only supplies its levels, and is never applied."""
    idle = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "none"}
    if coarsening_package() == "gamg":
        return {**idle, "pc_type": "gamg"}
    inner = {f"hmg_inner_{name}": value for name, value in COARSENING.items()}
    return {
        **idle,
        "mg_coarse_pc_type": "none",
        "pc_type": "hmg",
        "hmg_inner_pc_type": "hypre",
        **inner,
    }
