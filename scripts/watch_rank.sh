# Run one rank, and say on standard error if a signal kills it, which no launcher reliably does.

# The launcher signals the whole process group. Outlive the rank, so that it has time to clean up.
told=
trap told=yes HUP INT TERM
trap : USR1 USR2

# MPICH talks to each rank through a descriptor of its choice, which may be the one needed here.
if [ "$PMI_FD" = 9 ]; then
    exec 8<&9
    PMI_FD=8
fi
exec 9>&2 2>/dev/null # drops the shell's own "Terminated"
(exec "$@" 2>&9 9>&-)
status=$?

rank="run_mpi.sh: rank ${OMPI_COMM_WORLD_RANK-$PMI_RANK}"
if [ "$status" -gt 128 ]; then
    signal=$(kill -l "$status")
    case $signal in
        KILL) echo "$rank was killed by SIGKILL, perhaps for lack of memory" >&9 ;;
        ABRT | BUS | FPE | ILL | SEGV) echo "$rank crashed with SIG$signal" >&9 ;;
    esac
    # MPICH's launcher ends the other ranks if this process dies of a signal. After a plain exit it
    # does so only if it sees the rank's connection close first, so a busy machine could hang.
    if [ "${PMI_SIZE-1}" -gt 1 ] && [ -z "$told" ]; then
        case $signal in
            KILL | ABRT | BUS | FPE | ILL | SEGV | HUP | INT | QUIT | TERM | USR[12] | XCPU | PIPE)
                ulimit -c 0 # this shell's core file would replace the rank's
                trap - "$signal"
                kill -s "$signal" $$
                ;;
        esac
    fi
fi
exit "$status"
