"""Spectra, Chern numbers and conductivities of quasicrystals, computed in reciprocal space.

For example:

    run = qcpipe.make("qwz")
    run["chern"]                  # a polars.DataFrame
    run.stage("moments")          # a polars.LazyFrame
    run.trace(lambda E: E**2)     # any function of the energy, from the stored moments
"""

from ._binary import VERSION
from ._errors import Error, InputError, RunWarning
from ._make import make
from ._run import Run

__all__ = ["Error", "InputError", "Run", "RunWarning", "make"]
__version__ = VERSION
