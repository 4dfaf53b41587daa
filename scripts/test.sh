#!/usr/bin/env bash
# usage: test.sh VENV "RANKS..." [PYTEST OPTION...]
# Run the test suite once for each rank count, and fail if any run fails.
set -uo pipefail

python=$1/bin/python
[[ $python == /* ]] || python=$PWD/$python
counts=$2
shift 2
CDPATH='' cd -- "$(dirname -- "${BASH_SOURCE[0]}")/.." || exit

export PYTHON=$python OMP_NUM_THREADS=${OMP_NUM_THREADS:-1}
logs=$(mktemp -d) || exit
trap 'exit 130' INT

# pytest limits each test. This limit also covers collection and MPI_Finalize.
limit=()
if type -P timeout >/dev/null; then
    limit=(timeout --foreground --verbose --kill-after=10 "${TEST_TIMEOUT:-1500}")
fi

# Open MPI gives each rank a terminal, wherever the output goes.
[[ -t 1 ]] || set -- --color=no "$@"

failed=()
for ranks in $counts; do
    echo "== tests on $ranks rank(s)"
    if ((ranks == 1)); then
        # Without a launcher, since tests of this run start launchers of their own.
        "${limit[@]}" "$python" -m pytest -q "$@"
    else
        "${limit[@]}" ./run_mpi.sh -n "$ranks" scripts/pytest_rank.py "$logs" -q "$@" </dev/null
    fi || failed+=("$ranks")
done

if ((${#failed[@]} == 0)); then
    rm -rf -- "$logs"
    exit 0
fi
if ! rmdir -- "$logs" 2>/dev/null; then
    grep -r -h -A 200 -E '^\.*\++ Timeout \++$' -- "$logs" >&2
    echo "The full output of the ranks after the first is in $logs" >&2
fi
echo "Tests failed on these rank counts: ${failed[*]}" >&2
exit 1
