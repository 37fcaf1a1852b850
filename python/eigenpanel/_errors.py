"""The package's errors and warnings."""

import os
import sys
import warnings
from types import FrameType


class EigenpanelError(Exception):
    """Base of every error that eigenpanel raises."""


class InputError(EigenpanelError, ValueError):
    """The data or an option is unusable; the message names the cause."""


class EstimationError(EigenpanelError):
    """The input was acceptable, but no trustworthy number came of it."""


class EigenpanelWarning(UserWarning):
    """Base of every warning that eigenpanel gives."""


class DataWarning(EigenpanelWarning):
    """Part of the data was left out, or is not what the method assumes."""


class ConvergenceWarning(EigenpanelWarning):
    """An iteration or a search stopped short of its goal."""


class InferenceWarning(EigenpanelWarning):
    """An estimate, a standard error or a test may not mean what it seems to."""


class SmallSampleWarning(InferenceWarning):
    """The panel has too few periods or clusters, for errors like these, for the usual intervals."""


_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[EigenpanelWarning]) -> None:
    """Warn at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
