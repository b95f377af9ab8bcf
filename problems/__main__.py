import sys

from problems.command import main

sys.exit(main())
