"""What the front doors have in common."""

import math
import warnings
from typing import Any

import scipy.sparse as sp

from ...errors import CertificateWarning
from ...gate import arguments
from ...gate.matrix import Symmetric
from ...inverse.interface import Unaffordable
from ...runtime.threads import thread_count
from ..problem import Settings, Wanted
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


def checked_request(k: int, which: str, near: float | None, method: str) -> Wanted:
    """What `eigenpairs` is asked for. Only a matrix can show that k is too large."""
    arguments.choice("which", which, ("smallest", "largest"))
    arguments.choice("method", method, ("auto", "accelerated"))
    k = arguments.integer("k", k)
    if near is None:
        return Wanted("lowest" if which == "smallest" else "highest", k)
    if (which, method) != ("smallest", "auto"):
        raise ValueError(
            "near takes the place of which, and chooses its own method: leave those out"
        )
    return Wanted("nearest", k, arguments.number("near", near, -math.inf))


def pairs_of(verdict: Verdict) -> dict[str, Any]:
    """The fields of an EigenpairsResult that describe the pairs."""
    return {
        "values": verdict.values,
        "vectors": verdict.vectors,
        "residuals": verdict.residuals,
        "pair_converged": verdict.converged,
    }


def needing_a_factorisation(reason: Unaffordable) -> ValueError:
    return ValueError(f"these eigenvalues cannot be found without factorising, but {reason}")
