"""`python -m hpcipm`."""

import sys

from hpcipm.cli import main

sys.exit(main())
