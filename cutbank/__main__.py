"""`python -m cutbank` is the `cutbank` command."""

import sys

from cutbank.cli import main

if __name__ == "__main__":
    sys.exit(main())
