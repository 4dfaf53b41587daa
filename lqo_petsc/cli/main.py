"""The entry point: start PETSc, run one command, and turn its outcome into an exit status."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module

from ..atomic import report_end
from ..errors import InputError, LQOError
from ..host.address_space import prepare_for_blas, reserve_blas_buffers, shortage
from ..host.environment import open_standard_streams, prepare_for_mpi
from ..host.memory import process_limits
from ..host.progress import show_progress
from ..version import __version__
from .report import print_error, print_report, reserved_stdout
from .session import Session
from .supervisor import supervise

# With one of these options PETSc prints as it goes, and would write into a live line.
PETSC_PRINTS = re.compile(r"-(?!log_view)\w*(view|monitor|converged_reason|icntl_4|info\b)")


def build_parser() -> argparse.ArgumentParser:
    # Imported late: the commands load NumPy, and the supervisor must fork before its threads start.
    from .arguments import Parser
    from .commands import COMMANDS

    parser = Parser(
        prog="lqo-petsc",
        description="H2-optimal reduction of large linear systems with quadratic outputs.",
        epilog="PETSc options, such as -log_view or -lqo_pc_type lu, may follow any command.",
    )
    parser.add_argument("--version", action="version", version=f"lqo-petsc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in COMMANDS.items():
        summary = (module.__doc__ or "").splitlines()[0]
        command = commands.add_parser(name, help=summary, description=summary, epilog=parser.epilog)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return the exit status: 0 on success, 2 for bad input or usage, 1 if computing failed."""
    # Let Ctrl-C end the process at once. Python's handler would wait for a long factorization.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    open_standard_streams()
    prepare_for_mpi()
    if argv is not None:
        return _run(argv)
    supervise()  # only when run as a program, not when called with arguments
    try:
        _load_blas()
        return _run(sys.argv[1:])
    except Exception as failure:
        if sys.flags.dev_mode or not (message := shortage(failure)):
            raise
        # The other ranks cannot be told, and an orderly exit may wait for a thread of BLAS.
        print_error(f"lqo-petsc: error: {message}")
        report_end()
        os._exit(1)
    finally:
        report_end()


def _load_blas() -> None:
    """Under a memory limit, each BLAS takes its buffer before any import can compute with it."""
    if process_limits():
        for module in ("numpy", "scipy.linalg"):
            prepare_for_blas()
            import_module(module)
            reserve_blas_buffers()


def _run(argv: Sequence[str]) -> int:
    from .arguments import split_petsc_options
    from .commands import COMMANDS

    words, petsc_options = split_petsc_options(argv)
    session = Session(petsc_options)
    try:
        arguments = build_parser().parse_args(words)
        options = " ".join([*petsc_options, os.environ.get("PETSC_OPTIONS", "")])
        # A study prints what its runs print, and a ticking line would disturb their times.
        live = arguments.command not in ("scaling", "doctor") and not PETSC_PRINTS.search(options)
        output = reserved_stdout() if arguments.json else nullcontext(sys.stdout)
        with output as stream, session.guard():
            with show_progress(live=live, quiet=arguments.quiet):
                report = COMMANDS[arguments.command].run(arguments, session)
                session.warn_of_unused_options()
            if session.is_first:
                print_report(report, arguments.json, stream)
    except Exception as failure:
        # Without a team, a lack of memory is this rank's alone, and MPI may be unable to start.
        if sys.flags.dev_mode or (not session.started and shortage(failure)):
            raise
        if session.is_first:
            kind = "" if isinstance(failure, LQOError) else f"{type(failure).__name__}: "
            print_error(f"lqo-petsc: error: {kind}{failure}")
        session.wait_for_first()
        return 2 if isinstance(failure, InputError) else 1
    if report.status:
        session.wait_for_first()
    return report.status
