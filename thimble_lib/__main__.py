"""``python -m thimble_lib`` is the ``thimble`` command."""

import sys

from thimble_lib.cli import main

if __name__ == "__main__":
    sys.exit(main())
