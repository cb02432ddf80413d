"""`python -m tetens`."""

import sys

from tetens.cli import script

if __name__ == "__main__":
    sys.exit(script())
