import sys

from qubolab.cli import main

sys.exit(main())
