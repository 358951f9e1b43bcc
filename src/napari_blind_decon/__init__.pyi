# The public API. lazy_loader reads this file when the package is imported, and so do type checkers.

from ._version import __version__ as __version__
from .errors import BlindDeconError as BlindDeconError
from .errors import Cancelled as Cancelled
from .errors import InputError as InputError
from .errors import OutputError as OutputError
from .io.reading.recording import open_movie as open_movie
from .io.reading.report import load_report as load_report
from .pipeline.deconvolve import deconvolve as deconvolve
from .pipeline.follow import follow as follow
from .pipeline.localize import localize as localize
from .pipeline.reopen import load_molecules as load_molecules
from .pipeline.restore import psf_stack as psf_stack
from .pipeline.restore import restore as restore
from .settings import Settings as Settings
from .solvers.accuracy import align_to_truth as align_to_truth
from .solvers.accuracy import filter_accuracy as filter_accuracy
from .solvers.accuracy import kernel_accuracy as kernel_accuracy
from .solvers.descent import Perturbation as Perturbation
from .solvers.msbd import solve_msbd as solve_msbd
