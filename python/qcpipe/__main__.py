"""`python -m qcpipe`, for an environment whose commands are not on the PATH."""

import os
import sys

from ._binary import find

os.execv(find(), ["qcpipe", *sys.argv[1:]])
