"""What the front doors have in common."""

import warnings
from typing import Any

import scipy.sparse as sp

from ...errors import CertificateWarning
from ...gate.matrix import Symmetric
from ...runtime.threads import thread_count
from ..problem import Settings
from ..verdict.judge import Verdict


def threads_for(A: Any, threads: int | None) -> int:
    """By the caller's own matrix, so that its check is shared too. BLAS has threads of its own."""
    if isinstance(A, Symmetric):
        return thread_count(threads, len(A.split.data))
    return thread_count(threads, A.size if sp.issparse(A) else 0)


def is_certified(verdict: Verdict, settings: Settings, subject: str, bound: str) -> bool:
    """Warns, at the line that called the front door, if only the certificate is lacking."""
    if verdict.failure and verdict.converged.all():
        message = f"{subject} not certified, and {bound} is loose: {verdict.failure}"
        warnings.warn(message, CertificateWarning, stacklevel=3)
    return settings.certify and verdict.failure is None
