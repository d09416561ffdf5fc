"""Functions that give minus twice the log density of one tile of days, and its slope in the scale matrix Q.

The arrays `q` are (PARTS, rows, PART), and hold their matrices in blocks, as `kernels.cholesky` describes. Each matrix
is replaced by the slope in it, where an element off the diagonal counts only one of its two places. The other arrays
are (rows, WIDTH), with a day in each column. A Q that is not positive definite gives NaN.

`assets` names the asset in each row of a matrix, as an index into `observed`, `d_observed`, `present` and `white`.
`room` is (2, rows, PART), for a factor and its pivots, and `work` has 2 n + 1 rows for a matrix of order n.
"""

from models_core.numerics.arrays import Cube, Index, Matrix
from models_core.numerics.kernels.blocks import CELLS, SIDE, at, lower, put, transposed
from models_core.numerics.kernels.cholesky import CORNER, factorise, place_of, solve_back, unwhiten, whiten
from models_core.numerics.kernels.compiler import helper
from models_core.numerics.kernels.simd import (
    PART,
    PARTS,
    add_to_row,
    gather,
    load_part,
    load_row,
    log,
    positive,
    root,
    scatter,
    splat,
    store,
    store_row,
)

_place = helper(place_of)


@helper
def _pad(q: Cube, first: int, order: int, diagonal: float) -> None:
    """Fill the rows from `order` to the end of the last block with zeros, and with this number on the diagonal."""
    for i in range(order, (order + SIDE - 1) // SIDE * SIDE):
        row = first + _place(i, 0)
        for block in range(i // SIDE + 1):
            for j in range(SIDE):
                scatter(q, row + block * CELLS + j, splat(0.0))
        scatter(q, first + _place(i, i), splat(diagonal))


@helper
def _add_log_determinant(work: Matrix, n: int, losses: Matrix) -> None:
    """Add log|Q| to the first row of `losses`, from the diagonal of Q's factor in the first n rows of `work`."""
    product = splat(1.0)
    for i in range(n):
        product = product * load_row(work, i)
        if i % 16 == 15 or i == n - 1:  # One logarithm for many pivots, but before their product can overflow.
            add_to_row(losses, 0, 2.0 * log(product))
            product = splat(1.0)


@helper
def pair_densities(q: Cube, assets: Index, observed: Matrix, losses: Matrix, d_observed: Matrix) -> None:
    """Compute `vector_density` in closed form, for many normalised Gaussian pairs.

    q holds three packed elements for each pair, without blocks, and `assets` holds two assets. losses[0] is set to the
    sum of the pairs' losses, and their slopes in the residuals are added to `d_observed`.
    """
    loss, product = splat(0.0), splat(1.0)
    for pair in range(len(assets) // 2):
        e, one, other = 3 * pair, assets[2 * pair], assets[2 * pair + 1]
        first, second = positive(gather(q, e)), gather(q, e + 2)
        u, v, scale = load_row(observed, one), load_row(observed, other), 1.0 / root(first * second)
        rho = gather(q, e + 1) * scale
        inverse = 1.0 / positive(1.0 - rho * rho)
        x, y = (u - rho * v) * inverse, (v - rho * u) * inverse
        loss, product, half = loss + u * x + v * y, product * inverse, (x * y + rho * inverse) * scale
        scatter(q, e, half * rho * second * scale)
        scatter(q, e + 1, 0.0 - half)
        scatter(q, e + 2, half * rho * first * scale)
        add_to_row(d_observed, one, x + x)
        add_to_row(d_observed, other, y + y)
        if pair % 16 == 15 or 2 * pair + 2 == len(assets):
            loss, product = loss - log(product), splat(1.0)
    store_row(losses, 0, loss)


@helper
def vector_density(
    q: Cube,
    first: int,
    assets: Index,
    observed: Matrix,
    present: Matrix,
    normalise: bool,
    dof: float,
    room: Cube,
    work: Matrix,
    losses: Matrix,
    d_observed: Matrix,
    white: Matrix,
) -> None:
    """Compute the loss of the residual vectors u under the matrix R, and its slopes.

        Gaussian:   log|R| + u' R^-1 u
        Student-t:  log|R| + (dof + n) log(1 + u' R^-1 u / (dof - 2))

    The residuals, in the scale of Q, are set below Q as one more row v. That row of the factor is then the whitened
    residuals, and `unwhiten` gives Q^-1 - w x x' with the border w x, where x = Q^-1 v and w is the loss's slope in
    u' R^-1 u.

    Args:
        q: The matrices, with room for the border.
        first: The row of q at which this matrix begins.
        assets: The matrix's n assets.
        observed: The residuals, with a row for each asset.
        present: This is 1 where an asset has a value and 0 where it has a gap. It has no rows if there is no gap.
        normalise: Whether R is Q scaled to a unit diagonal, and not Q itself.
        dof: The Student-t degrees of freedom, or 0 for the Gaussian.
        room: Working room.
        work: Working room.
        losses: The loss is added to losses[0], and its slope in dof to losses[1].
        d_observed: The slope in u is added to this.
        white: This gets the whitened residuals.
    """
    n, factor, pivots = len(assets), room[0], room[1]
    count, scales, spare, exponent = n // SIDE + 1, n, 2 * n, splat(dof + n)
    for i in range(n):
        scale = root(gather(q, first + _place(i, i))) if normalise else splat(1.0)
        store_row(work, scales + i, scale)
        scatter(q, first + _place(n, i), load_row(observed, assets[i]) * scale)
        if len(present):  # An asset with a gap does not count in the density's order.
            exponent = exponent + load_row(present, assets[i]) - 1.0
    scatter(q, first + _place(n, n), splat(CORNER))
    store_row(work, spare, exponent)
    _pad(q, first, n + 1, 1.0)
    for part in range(PARTS):
        matrix, days = q[part, first:], part * PART
        factorise(matrix, count, factor, pivots)
        distance = 0.0 * load_part(work, spare, days)
        for i in range(n):
            shock = load_part(factor, _place(n, i), 0)
            distance = distance + shock * shock
            store(white, assets[i], days, shock)
            store(work, i, days, load_part(factor, _place(i, i), 0))
        for j in range(count):
            put(at(matrix, (j * (j + 3)) >> 1), transposed(lower(at(pivots, j))))
        corner = load_part(factor, _place(n, n), 0)
        weight = 0.0 - corner * corner
        if dof > 0.0:
            weight = weight * load_part(work, spare, days) / (dof - 2.0 + distance)
        for i in range(n - n % SIDE, n + 1):
            store(matrix, _place(i, n), 0, load_part(matrix, _place(i, n), 0) * weight)
        store(work, spare, days, distance)
        unwhiten(matrix, count, factor, pivots, True)
    for i in range(n):
        pull, scale, asset = gather(q, first + _place(n, i)), load_row(work, scales + i), assets[i]
        add_to_row(d_observed, asset, 2.0 * pull * scale)
        if normalise:
            place, inverse = first + _place(i, i), 1.0 / scale
            scatter(q, place, gather(q, place) + (pull * load_row(observed, asset) - inverse) * inverse)
            store_row(work, i, load_row(work, i) * inverse)
    _add_log_determinant(work, n, losses)
    loss = load_row(work, spare)
    if dof > 0.0:
        ratio = loss / (dof - 2.0)
        tail = log(1.0 + ratio)
        add_to_row(losses, 1, tail - exponent * ratio / (dof - 2.0 + loss))
        loss = exponent * tail
    add_to_row(losses, 0, loss)


@helper
def matrix_density(
    q: Cube, first: int, assets: Index, negated: Cube, room: Cube, work: Matrix, losses: Matrix, white: Matrix
) -> None:
    """Compute the Wishart objective log|Q| + tr(Q^-1 Y), which allows a singular Y, and its slope.

    With Q = L L', the slope is L'^-1 (I - M) L^-1, where M = L^-1 Y L'^-1. `negated` holds -Y, laid out as q is, and
    `white` gets the diagonal of M. The other arguments are as in `vector_density`.
    """
    n, factor, pivots = len(assets), room[0], room[1]
    count = (n + SIDE - 1) // SIDE
    _pad(q, first, n, 1.0)
    for part in range(PARTS):
        matrix, days = q[part, first:], part * PART
        factorise(matrix, count, factor, pivots)
        whiten(negated[part, first:], count, factor, pivots, matrix)
        trace = load_part(losses, 0, days)
        for i in range(n):
            square = 1.0 - load_part(matrix, _place(i, i), 0)
            trace = trace + square
            store(white, assets[i], days, square)
            store(work, i, days, load_part(factor, _place(i, i), 0))
        store(losses, 0, days, trace)
        solve_back(matrix, count, factor, pivots)
        unwhiten(matrix, count, factor, pivots, False)
    _add_log_determinant(work, n, losses)
