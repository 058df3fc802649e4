"""`python -m chronobold`."""

import sys

from chronobold.cli import main

sys.exit(main())
