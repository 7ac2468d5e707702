"""`python -m cord_bringup` is the `cord` command."""

import sys

from cord_bringup.cli import main

if __name__ == "__main__":
    sys.exit(main())
