"""The same as `spgym train`."""

import sys

from spgym.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
