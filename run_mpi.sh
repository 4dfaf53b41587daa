#!/usr/bin/env bash
# Start a command of lqo-petsc, a script or a module on several MPI ranks.
set -eo pipefail

usage() {
    cat <<'END'
usage: run_mpi.sh [-n N] COMMAND [ARGS]      a command of lqo-petsc, such as reduce or info
       run_mpi.sh [-n N] script.py [ARGS]
       run_mpi.sh [-n N] -m module [ARGS]

  -n N      the number of ranks (default: 1)
  $PYTHON   the interpreter (default: the checkout's .venv, else python3)
  $MPIEXEC  the launcher, with any options of its own (default: mpiexec)

Each rank has one thread, unless OMP_NUM_THREADS or a BLAS library's own variable is set.
END
}

refuse() {
    printf 'run_mpi.sh: %s\n' "$1" >&2
    exit 2
}

self=${BASH_SOURCE[0]}
while [[ -L $self ]]; do
    target=$(readlink -- "$self")
    [[ $target == /* ]] || target=$(dirname -- "$self")/$target
    self=$target
done
root=$(CDPATH='' cd -P -- "$(dirname -- "$self")" && pwd)

ranks=1
case ${1-} in
    -n | -np) ranks=${2-} && shift $(($# > 1 ? 2 : 1)) ;;
    -n*) ranks=${1#-n} && shift ;;
esac
[[ $ranks =~ ^[1-9][0-9]*$ ]] || refuse "-n needs a positive whole number, not '$ranks'"

case ${1-} in
    '') usage >&2 && exit 2 ;;
    -h | --help) usage && exit 0 ;;
    -m) kind=module && shift && [[ -n ${1-} ]] || refuse "-m needs the name of a module" ;;
    *.py | */*) kind=script && [[ -f $1 ]] || refuse "there is no script '$1'" ;;
    *) kind='command' ;;
esac

if [[ -z ${PYTHON-} && -x $root/.venv/bin/python ]]; then
    python=$root/.venv/bin/python
else
    python=$(type -P -- "${PYTHON:-python3}") && [[ -x $python ]] ||
        refuse "there is no interpreter '${PYTHON:-python3}': run 'make setup', or set PYTHON"
fi

if [[ -z ${MPIEXEC-} ]]; then
    # A launcher beside the interpreter (conda, an MPI wheel) belongs to the MPI that it loads.
    launcher=("$(PATH=${python%/*}:$PATH type -P mpiexec || type -P mpirun)") ||
        refuse "there is no mpiexec: run 'make setup', load an MPI module, or set MPIEXEC"
elif [[ -f $MPIEXEC ]]; then
    launcher=("$MPIEXEC")
else
    read -ra launcher <<<"$MPIEXEC"
fi
[[ -x $(type -P -- "${launcher[0]}") ]] || refuse "there is no launcher '${launcher[0]}'"

export PYTHONPATH=$root${PYTHONPATH:+:$PYTHONPATH}
export OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
exported=(PYTHONPATH OMP_NUM_THREADS)
for name in {OPENBLAS,MKL,BLIS}_NUM_THREADS VECLIB_MAXIMUM_THREADS; do
    export "$name=${!name:-${OMP_NUM_THREADS%%,*}}"
    exported+=("$name")
done

# Open MPI's settings go in the environment, where the user's own values and options win.
# Version 4 reads OMPI_MCA_*, version 5 PRTE_MCA_*. MPICH behaves this way by default.
watcher=()
if [[ $("${launcher[0]}" --version 2>&1 </dev/null) =~ Open\ MPI|OpenRTE|open-mpi ]]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=${OMPI_MCA_rmaps_base_oversubscribe-1}
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy-:oversubscribe}
    # Every launch would otherwise pin its first rank to the first core.
    export OMPI_MCA_hwloc_base_binding_policy=${OMPI_MCA_hwloc_base_binding_policy-none}
    export PRTE_MCA_hwloc_default_binding_policy=${PRTE_MCA_hwloc_default_binding_policy-none}
    export OMPI_MCA_orte_execute_quiet=${OMPI_MCA_orte_execute_quiet-1}
    export PRTE_MCA_prte_execute_quiet=${PRTE_MCA_prte_execute_quiet-$OMPI_MCA_orte_execute_quiet}
    watcher=(sh "$root/scripts/watch_rank.sh")
    for name in "${exported[@]}"; do
        launcher+=(-x "$name") # for ranks on other hosts
    done
fi

# Launchers act on words such as ':' and '--mca' wherever they stand. A leading '+' hides them.
exec "${launcher[@]}" -n "$ranks" "${watcher[@]}" \
    "$python" "$root/scripts/run_rank.py" "$kind" "${@/#/+}"
