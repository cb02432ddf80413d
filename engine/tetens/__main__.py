"""`python -m tetens`."""

import sys

from tetens.cli import main

if __name__ == "__main__":
    sys.exit(main())
