"""`python -m cord_bringup` is the `cord` command."""

import sys

from cord_bringup.cli import main

sys.exit(main())
