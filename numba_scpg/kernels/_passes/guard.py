"""How much of a lower eigenvector can be left in x, and so how far the residual must fall.

An eigenvector with share s in x and an eigenvalue lower by g leaves a residual of s g. The start
gives each a share, but the passes may grow the eigenvector in hand faster than a hidden one. So a
run follows the share of the eigenvector that they help least: one on the stiffest rows.
"""

from .._jit import kernel
from .state import REMEMBERED_STEPS, State

# With a smaller share than this, the residual must beat the tolerance by as much.
TRUSTED_SHARE = 0.1
# Only this share of the help is counted on, as a start can be unlucky. With all of it, the decoy
# benchmark misses more pairs that lie a few tolerances lower.
_TRUSTED_HELP = 0.2


@kernel
def tightening(state: State) -> float:
    """The factor on the tolerance, for x to be trusted as the lowest."""
    gain = max(_TRUSTED_HELP * state.least_help, 1.0)
    return min(1.0, abs(state.survival) * gain / TRUSTED_SHARE)


@kernel
def follow_share(state: State, at: float, shift: float) -> None:
    """Account for the step just chosen, whose passes took their residual `at` this value.

    `survival` is the share of an eigenvector that no pass has helped. But while `at` is well above
    its eigenvalue e, each adds ``(at - e) / m`` of it, where m is the preconditioner's curvature
    along it. As e is known only later, the first steps are kept, and replayed at each new value.
    """
    state.survival *= state.alpha
    count = int(state.remembered)
    if count == REMEMBERED_STEPS:
        return
    # m for SSOR, if the skew part of A's triangles is no larger than the diagonal
    factor, steps = state.last_relaxation, state.steps
    curvature = (state.largest - shift) * (1.0 / factor - 1.0 + 1.25 * factor)
    steps[count, 0], steps[count, 1] = state.alpha, state.beta / curvature
    steps[count, 2], steps[count, 3] = state.gamma, at
    state.remembered += 1.0
    helped, helped_step, unhelped = 1.0, 0.0, 1.0
    for k in range(count + 1):
        pull = steps[k, 1] * min(state.value - steps[k, 3], 0.0)
        helped_step = pull * helped + steps[k, 2] * helped_step
        helped = steps[k, 0] * helped + helped_step
        unhelped *= steps[k, 0]
    state.least_help = abs(helped / unhelped) if unhelped != 0.0 and curvature > 0.0 else 1.0
