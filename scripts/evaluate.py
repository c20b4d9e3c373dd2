"""The same as `spgym evaluate`."""

import sys

from spgym.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
