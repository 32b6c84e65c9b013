"""`python -m pagetape`."""

import sys
import sysconfig
from pathlib import Path

from ._command import main

sys.argv[0] = str(Path(sysconfig.get_path("scripts"), "pagetape"))
sys.exit(main())
