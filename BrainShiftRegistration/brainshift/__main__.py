"""`python -m brainshift`, which is how Slicer starts its worker."""

import sys

from brainshift.cli.main import command

if __name__ == "__main__":
    sys.exit(command())
