#!/usr/bin/env bash
# usage: setup.sh (system | conda | pip) VENV [tests | cluster | dolfinx]
# Make VENV hold PETSc, SLEPc and this checkout. The route says where a missing PETSc comes from.
# The last word adds what the tests, the Slurm cluster or the heat tutorial need.
set -euo pipefail

route=$1
venv=$2
purpose=${3-}
[[ $venv == /* ]] || venv=$PWD/$venv
python=$venv/bin/python
CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.."

extras=plot,examples,dev
[[ $purpose != tests ]] || extras+=,formats,fmu
# The -dev packages make the links through which Debian's petsc4py and slepc4py are found.
petsc_packages=(
    python3-petsc4py python3-slepc4py libpetsc-real-dev libslepc-real-dev python3-mpi4py
    python3-scipy python3-venv openmpi-bin libopenblas0-pthread
)

say() { printf 'setup: %s\n' "$*" >&2; }
fail() { say "$@" && exit 1; }
have() { type -P -- "$1" >/dev/null; }
has_petsc() { "$1" -c 'import petsc4py.PETSc, slepc4py.SLEPc' &>/dev/null; }
has_module() { "$1" -c "import $2" &>/dev/null; }

# Print the first of micromamba, mamba and conda. A shell may know them only as functions.
find_conda() {
    local candidate
    for candidate in micromamba "${MAMBA_EXE-}" mamba conda "${CONDA_EXE-}"; do
        [[ -x $(type -P -- "$candidate") ]] && type -P -- "$candidate" && return
    done
    return 1
}

conda_install() {
    local conda
    conda=$(find_conda) || fail "there is no micromamba, mamba or conda. Install one of them."
    [[ ! -e $venv ]] || rmdir -- "$venv" 2>/dev/null ||
        fail "$venv exists, but has no PETSc. Remove it, and run the set-up again."
    say "will create $venv from conda-forge with $conda: the packages of environment.yml"
    CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
        "$conda" env create --prefix "$venv" --file environment.yml ||
        fail "$conda failed. 'make setup-pip' does without it."
    has_petsc "$python" ||
        fail "petsc4py and slepc4py do not import in $venv. If PYTHONPATH is set, unset it."
}

# usage: apt_install PACKAGE... Fails, with the reason, where apt cannot be used.
apt_install() {
    local sudo=()
    have apt-get || { say "this system has no apt" && return 1; }
    if [[ $(id -u) != 0 ]]; then
        have sudo || { say "apt needs root, and there is no sudo" && return 1; }
        # On a shared machine, a password would most often only lead to a refusal.
        if ! sudo -n true 2>/dev/null && { find_conda >/dev/null || ! sudo -v; }; then
            say "apt needs root, and sudo asks for a password or refuses"
            return 1
        fi
        sudo=(sudo)
    fi
    say "will install with ${sudo[*]:+sudo }apt-get: $*"
    "${sudo[@]}" apt-get update || say "some package lists are stale; trying with those at hand"
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install --yes --no-install-recommends "$@" ||
        { say "apt-get failed" && return 1; }
}

# Print the first interpreter that has PETSc. The distribution's need not be the first on PATH.
find_petsc() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python /usr/bin/python3; do
        has_petsc "$candidate" && type -P -- "$candidate" && return
    done
    return 1
}

# usage: create_venv BASE [OPTION...]
create_venv() {
    local base=$1
    shift
    "$base" -c 'import sys; sys.exit(sys.version_info < (3, 10))' ||
        fail "$base is not Python 3.10 or newer. Name another with PYTHON=..."
    if ! has_module "$base" ensurepip; then
        [[ $route == system ]] && has_module "$base" pip ||
            fail "$base cannot make a virtual environment with pip; Debian has that in python3-venv."
        set -- "$@" --without-pip
    fi
    say "will create $venv from $base"
    "$base" -m venv "$@" "$venv"
}

# Make the environment see every package that BASE sees, behind its own.
inherit_from() {
    local base=$1 link
    if "$base" -c 'import sys; sys.exit(sys.prefix != sys.base_prefix)'; then
        create_venv "$base" --system-site-packages
        return
    fi
    # BASE is a virtual environment itself, which --system-site-packages would look past.
    create_venv "$base"
    link=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/inherited.pth
    "$base" - >"$link" <<'END'
import site, sys
for folder in sys.path:
    if folder in (*site.getsitepackages(), site.getusersitepackages()):
        print(f"import site; site.addsitedir({folder!a})")
END
}

use_system_petsc() {
    local base
    if ! base=$(find_petsc); then
        if ! apt_install "${petsc_packages[@]}"; then
            find_conda >/dev/null ||
                fail "petsc4py and slepc4py do not import. Activate an environment that has them," \
                    "or install micromamba, mamba or conda and try again, or run 'make setup-pip'."
            conda_install
            return
        fi
        base=$(find_petsc) ||
            fail "petsc4py and slepc4py still do not import in /usr/bin/python3." \
                "If PETSC_DIR or SLEPC_DIR is set, unset it."
    fi
    say "using the petsc4py and slepc4py of $base"
    [[ -e $venv/pyvenv.cfg ]] || inherit_from "$base"
    has_petsc "$python" || fail "$venv does not see them. Remove it, and run the set-up again."
}

# usage: links HEADER LIBRARY...
links() {
    printf '#include <%s>\nint main(void) { return 0; }\n' "$1" |
        mpicc -x c - -o "$venv/link-test" "${@:2}" &>/dev/null && rm -f -- "$venv/link-test"
}

configure_options() {
    local options=--with-fortran-bindings=0 scalapack
    links stdio.h -llapack -lblas || links stdio.h -lopenblas ||
        options+=" --download-f2cblaslapack=1"
    # Libraries of the system go with its MPI, and not with one from a wheel.
    if [[ ! -e $venv/bin/mpicc ]]; then
        for scalapack in scalapack-openmpi scalapack; do
            if links dmumps_c.h -ldmumps "-l$scalapack"; then
                options+=" --with-mumps=1 --with-scalapack-lib=-l$scalapack"
                break
            fi
        done
    fi
    echo "$options"
}

build_petsc() {
    have cc && have make || fail "compiling PETSc needs a C compiler and make."
    [[ -e $venv/pyvenv.cfg ]] || create_venv "${PYTHON:-python3}"
    export PATH=$venv/bin:$PATH
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    unset PETSC_DIR PETSC_ARCH SLEPC_DIR

    local package tools=(numpy scipy mpi4py cython setuptools wheel)
    [[ $(uname) != Linux ]] || tools+=(patchelf)
    have mpicc || tools+=(mpich)
    say "will install with pip into $venv: ${tools[*]}"
    say "will then compile petsc, slepc, petsc4py and slepc4py, which takes about 20 minutes"
    "$python" -m pip install --quiet "${tools[@]}"

    export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS-$(configure_options)}
    say "PETSC_CONFIGURE_OPTIONS=$PETSC_CONFIGURE_OPTIONS"
    # A cached wheel may have other options, or be linked to the PETSc of another environment.
    "$python" -m pip install --no-cache-dir petsc
    for package in slepc petsc4py slepc4py; do
        "$python" -m pip install --no-cache-dir --no-build-isolation "$package"
    done
    has_petsc "$python" || fail "petsc4py and slepc4py were compiled, but do not import."
}

# Whether this checkout was installed from the present pyproject.toml, and nothing has gone since.
is_installed() {
    [[ -x $venv/bin/lqo-petsc && -f $stamp && $(<"$stamp") == "$state" ]] &&
        "$python" - "$extras" &>/dev/null <<'END'
import sys
from importlib.metadata import requires, version

import mpi4py
from packaging.requirements import Requirement

for needed in map(Requirement, requires("lqo-petsc")):
    extras = sys.argv[1].split(",")
    if not needed.marker or any(needed.marker.evaluate({"extra": name}) for name in extras):
        if not needed.specifier.contains(version(needed.name), prereleases=True):
            sys.exit(1)
END
}

install_checkout() {
    # petsc4py is compiled against one major version of NumPy, and may not import with another.
    local wanted=("$("$python" -c 'import numpy; print("numpy==%s.*" % numpy.__version__.split(".")[0])')")
    has_module "$python" mpi4py || wanted+=(mpi4py)
    say "will install with pip into $venv: this checkout (editable), ${wanted[*]}," \
        "and what is missing of the requirements in pyproject.toml with the extras $extras"
    # Compiling every module of the extras would take longer than installing them.
    "$python" -m pip install --quiet --no-compile --editable ".[$extras]" "${wanted[@]}"
    has_petsc "$python" || fail "petsc4py and slepc4py no longer import in $venv."
    printf '%s\n' "$state" >"$stamp"
    say "ready: $venv/bin/lqo-petsc"
}

# usage: conda_add PREFIX PACKAGE...
conda_add() {
    local conda action=create
    conda=$(find_conda) || return
    [[ ! -d $1/conda-meta ]] || action=install
    say "will install from conda-forge into $1: ${*:2}"
    "$conda" "$action" --yes --quiet --prefix "$1" --override-channels --channel conda-forge "${@:2}"
}

# The programs that tests check our files against. scripts/test.sh looks in the same places.
add_test_programs() {
    local PATH=$PATH:$venv/programs/bin
    have ccx || add_program calculix calculix-ccx # Debian 13 lacks it
    have octave-cli || add_program octave octave
    have cc || add_program c-compiler gcc libc6-dev
}

# usage: add_program CONDA_PACKAGE APT_PACKAGE...
add_program() {
    # An environment of their own, so that their libraries cannot change those of PETSc.
    apt_install "${@:2}" || conda_add "$venv/programs" "$1" ||
        say "could not install $1, so the tests that need it will be skipped"
}

add_slurm() {
    local PATH=$PATH:/usr/sbin:/sbin
    have slurmctld && have slurmd && have srun && have munged && have ip ||
        apt_install slurmctld slurmd slurm-client munge iproute2 ||
        fail "the test cluster needs Debian's packages of Slurm."
}

# DOLFINx must be built on the PETSc that is in use, so it comes from where that did.
add_dolfinx() {
    has_module "$python" dolfinx.fem.petsc && return
    if [[ -d $venv/conda-meta ]]; then
        conda_add "$venv" fenics-dolfinx || fail "fenics-dolfinx could not be installed."
    elif [[ $("$python" -c 'import petsc4py; print(petsc4py.__file__)') == /usr/lib/* ]]; then
        apt_install python3-dolfinx || fail "python3-dolfinx could not be installed."
    fi
    has_module "$python" dolfinx.fem.petsc ||
        fail "DOLFINx does not import in $venv. Install one that is built on its PETSc," \
            "or remove $venv and run 'make setup-conda setup-dolfinx'."
}

if ! has_petsc "$python"; then
    case $route in
        system) use_system_petsc ;;
        conda) conda_install ;;
        pip) build_petsc ;;
    esac
fi

stamp=$venv/lqo-petsc.stamp
state="$(pwd -P) $(cksum <pyproject.toml)"
is_installed || install_checkout

case $purpose in
    tests) add_test_programs ;;
    cluster) add_slurm ;;
    dolfinx) add_dolfinx ;;
esac
