"""The loop that joins the plan, a method and the verdict."""

import numpy as np

from ..inverse.interface import Unaffordable
from .methods.method import Method
from .plan.candidates import CANDIDATES
from .plan.evidence import Evidence
from .plan.planner import Plan
from .problem import Proposal, Task
from .recurrence import noise
from .verdict.judge import Judge, Verdict

# A flat trend is a stall, and not a plateau, once the residuals are within this share of the
# values or this many rounding floors.
_NEAR_ROUNDING = 1e-8, 1e4


def converge(task: Task, known: Evidence | None = None) -> Verdict:
    """Advance whichever method the plan names, until the verdict on its proposal is good.

    A method may ask to go on from a good verdict, as a precaution, but it can never overrule a
    bad one. The verdict is bad only at a limit, or when no candidate is left.
    """
    known = known or Evidence(task)
    plan, judge, monitor = Plan(known, CANDIDATES), Judge(task), task.monitor
    best: Verdict | None = None
    plan.open()
    while (method := known.method) is not None:
        try:
            flat = method.may_stall and known.trend.is_flat
            if method.ready or method.exhausted or flat or monitor.stopped:
                at_its_best = (method.exhausted and not method.handicapped) or flat
                verdict = judge(method.proposal(), method.name, at_its_best)
                method.review(verdict)
                ended = method.exhausted or flat or monitor.stopped
                if verdict.converged.all() and (method.satisfied or ended):
                    return verdict
                best = _better(best, verdict, method)
                if monitor.stopped:
                    break
                if verdict.undercut:
                    known.start_over(task.pencil.witness())
                    plan.open("a few entries prove that there is a lower eigenvalue")
                    continue
                if method.exhausted or (flat and _is_near_rounding(verdict)):
                    # A successor may improve on pairs that passed only as this method's best.
                    plan.replace("stalled", judge(method.proposal(), method.name))
                    continue
                if flat:
                    known.trend.forgive()
                    method.advance()
                    continue
            if not plan.review(method):
                method.advance()
        except np.linalg.LinAlgError as error:
            if monitor.in_callback:
                raise
            plan.replace(f"broke down ({error})", None)
    if best is None and isinstance(plan.refusal, Unaffordable) and not monitor.stopped:
        raise plan.refusal
    return best or _mere_start(task, judge)


def _better(earlier: Verdict | None, later: Verdict, method: Method) -> Verdict:
    if earlier is None:
        return later
    if method.unsteady:  # the published methods' Rayleigh quotients can rise
        return later if later.values[0] < earlier.values[0] else earlier
    sound = np.isfinite(later.residuals).all()
    return later if sound and later.converged.sum() >= earlier.converged.sum() else earlier


def _is_near_rounding(verdict: Verdict) -> bool:
    bad = verdict.take(~verdict.converged)
    rounding = np.maximum(_NEAR_ROUNDING[0] * abs(bad.values), _NEAR_ROUNDING[1] * bad.floors)
    return not (bad.residuals > rounding).any()


def _mere_start(task: Task, judge: Judge) -> Verdict:
    """What is returned when no method got as far as a proposal."""
    pencil, k = task.pencil, task.wanted.k
    vectors = np.linalg.qr(noise(task.settings.random, (pencil.n, k), pencil.dtype))[0]
    return judge(Proposal(np.zeros(k), vectors, complete=False), "none").withheld()
