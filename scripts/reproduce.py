"""The same as `spgym reproduce`."""

import sys

from spgym.cli import main

if __name__ == "__main__":
    main(["reproduce", *sys.argv[1:]])
