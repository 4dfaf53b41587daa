"""`python -m lqo_petsc` is `lqo-petsc`."""

import sys

from .cli.main import main

sys.exit(main())
