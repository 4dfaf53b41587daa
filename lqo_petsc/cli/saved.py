"""For the commands whose MODEL may be a saved reduced model, which needs no PETSc."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import suppress

from ..errors import InputError
from ..host.launched import is_launched
from ..systems.reduced import ReducedModel
from .arguments import model_keywords
from .session import Session

# A file of more bytes than this is read as a full model, without a check for a saved reduced model.
LARGEST_SAVED = 2**26


def start_under_launcher(session: Session) -> None:
    """Start MPI if a launcher started this process, so that a write failure reaches all ranks."""
    if is_launched():
        with suppress(ImportError):
            _ = session.team


def saved_model(arguments: Namespace) -> ReducedModel | None:
    """MODEL, if `ReducedModel.save` wrote it and no flag asks to read it in another way."""
    from ..formats.saved_model import read_saved

    path = arguments.model
    if arguments.M or any(value is not None for value in model_keywords(arguments).values()):
        return None
    if not os.path.isfile(path) or os.path.getsize(path) > LARGEST_SAVED:
        return None
    try:
        saved = "format_version" in read_saved(path)
    except InputError:  # the reader of full models takes more, and says what is wrong
        return None
    return ReducedModel.load(path) if saved else None
