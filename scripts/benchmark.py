"""The same as `spgym benchmark`."""

import sys

from spgym.cli import main

if __name__ == "__main__":
    main(["benchmark", *sys.argv[1:]])
