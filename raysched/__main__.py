import sys

from raysched.cli import main

sys.exit(main())
