import sys

from flowcount.cli import main

sys.exit(main())
