"""The vector loops of the one-vector iteration that leans on an inverse.

Each argument holds x, w and p as its rows: the vectors, or their products with A or B.
"""

from .._jit import Array, vector_kernel


@vector_kernel
def project_triple(
    V: Array, AV: Array, BV: Array, value: float, lo: int, hi: int, sums: Array
) -> None:
    """Sum, over rows lo:hi, the upper triangles of V'BV and ``V'(A - value B)V``."""
    xs, ws, ps = V[0, lo:hi], V[1, lo:hi], V[2, lo:hi]
    ax, aw, ap = AV[0, lo:hi], AV[1, lo:hi], AV[2, lo:hi]
    bx, bw, bp = BV[0, lo:hi], BV[1, lo:hi], BV[2, lo:hi]
    xx = xw = xp = ww = wp = pp = xax = xaw = xap = waw = wap = pap = 0.0
    for i in range(len(xs)):
        x, w, p = xs[i], ws[i], ps[i]
        rx, rw, rp = ax[i] - value * bx[i], aw[i] - value * bw[i], ap[i] - value * bp[i]
        xx += x * bx[i]
        xw += w * bx[i]
        xp += p * bx[i]
        ww += w * bw[i]
        wp += p * bw[i]
        pp += p * bp[i]
        xax += x * rx
        xaw += w * rx
        xap += p * rx
        waw += w * rw
        wap += p * rw
        pap += p * rp
    sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = xx, xw, xp, ww, wp, pp
    sums[6], sums[7], sums[8], sums[9], sums[10], sums[11] = xax, xaw, xap, waw, wap, pap


@vector_kernel
def step_triple(V: Array, alpha: float, beta: float, gamma: float, lo: int, hi: int) -> None:
    """``p = beta w + gamma p`` and ``x = alpha x + p`` on rows lo:hi."""
    x, w, p = V[0, lo:hi], V[1, lo:hi], V[2, lo:hi]
    for i in range(len(x)):
        step = beta * w[i] + gamma * p[i]
        p[i] = step
        x[i] = alpha * x[i] + step


@vector_kernel
def triple_residual(
    V: Array, AV: Array, BV: Array, value: float, lo: int, hi: int
) -> tuple[float, float]:
    """Put ``A x - value B x`` in w on rows lo:hi; return its squared norm and that of B x."""
    w, ax, bx = V[1, lo:hi], AV[0, lo:hi], BV[0, lo:hi]
    rr = bb = 0.0
    for i in range(len(w)):
        r = ax[i] - value * bx[i]
        w[i] = r
        rr += r * r
        bb += bx[i] * bx[i]
    return rr, bb
