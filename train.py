"""The same as `mmalora train`."""

import sys

from mmalora.cli import program

if __name__ == "__main__":
    sys.exit(program("train"))
