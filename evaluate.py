"""The same as `mmalora evaluate`."""

import sys

from mmalora.cli import program

if __name__ == "__main__":
    sys.exit(program("evaluate"))
