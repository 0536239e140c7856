"""`python -m qcpipe`, for an environment whose commands are not on the PATH."""

import os
import subprocess
import sys

from ._binary import find

# On Windows `execv` returns to the shell at once, and does not quote its arguments.
if sys.platform == "win32":
    sys.exit(subprocess.call([find(), *sys.argv[1:]]))
os.execv(find(), ["qcpipe", *sys.argv[1:]])
