"""The rank-one DCC and the diagonal BEKK have weights A = aa' and B = bb', whose elements assets may share."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from models_core.models.correlation.coefficients import CoefficientForm, Coefficients
from models_core.models.correlation.estimate import FormContext
from models_core.models.correlation.layout import Elements
from models_core.models.correlation.objective import MatrixObjective
from models_core.models.optimisation.optimiser import Region
from models_core.numerics.arrays import Index, Mask, Vector

_SAME_DYNAMICS = 0.05


class RankOne(CoefficientForm):
    """The weights are A = aa' and B = bb', where the assets of a group share their elements of a and b.

    Theta is a radius for each group and then an angle for each, with a = radius sin(angle) and b = radius cos(angle).
    The limit on a^2 + b^2 is then a plain bound. Users are shown alpha = a^2 and beta = b^2, each asset's own weights.

    Args:
        context: The scalar model that this form extends.
        groups: The label of each asset's group. By default every asset is a group of its own.
    """

    by_pair = True

    def __init__(self, context: FormContext, groups: Sequence[object] | None = None) -> None:
        labels = context.assets if groups is None else groups
        number = {label: index for index, label in enumerate(dict.fromkeys(labels))}
        self._group: Index = np.array([number[label] for label in labels])
        self._assets, self._count = context.assets, len(number)
        (alpha, beta), self.dof = context.nested()
        self._start = np.repeat([(alpha + beta) ** 0.5, np.arctan2(alpha**0.5, beta**0.5)], self._count)
        upper = np.repeat([context.max_persistence**0.5, np.pi / 2], self._count)
        self.region = Region(np.zeros(len(upper)), upper, np.zeros((0, len(upper))), np.zeros(0))
        self.names = [(asset, name) for name in ("alpha", "beta") for asset in context.assets]
        if groups is not None:
            members = np.array(context.assets)
            self.details = {"groups": [members[self._group == index].tolist() for index in range(self._count)]}

    def _polar(self, theta: Vector) -> tuple[Vector, Vector, Vector]:
        """Return each asset's radius, and the sine and cosine of its angle."""
        radius, angle = theta.reshape(2, -1)[:, self._group]
        return radius, np.sin(angle), np.cos(angle)

    def starts(self) -> Iterator[Vector]:
        """Yield one start, at which every group has the scalar model's optimal weights."""
        yield np.minimum(self._start, self.region.upper)

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        """Return a[i] a[j] and b[i] b[j] for each element (i, j)."""
        radius, *shares = self._polar(theta)
        a, b = (((radius * share)[elements.rows] * (radius * share)[elements.columns])[None] for share in shares)
        return Coefficients(a, b)

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """Return the gradient in the radii and angles, summed over each group's assets."""
        radius, sine, cosine = self._polar(theta)
        by_a, by_b = (
            elements.per_asset(slope * vector[elements.columns], slope * vector[elements.rows])
            for slope, vector in ((slopes.a[0], radius * sine), (slopes.b[0], radius * cosine))
        )
        by_polar = (by_a * sine + by_b * cosine, radius * (by_a * cosine - by_b * sine))
        return np.concatenate([np.bincount(self._group, slope) for slope in by_polar], dtype=np.float64)

    def report(self, theta: Vector) -> Vector:
        """Return every asset's alpha = a^2, and then every asset's beta = b^2."""
        radius, sine, cosine = self._polar(theta)
        return np.concatenate([radius * sine, radius * cosine]) ** 2

    def at_bound(self, theta: Vector) -> Mask:
        """Flag both weights of each asset whose group has its radius or its angle on a bound."""
        return np.tile(self.region.on_box(theta).reshape(2, -1)[:, self._group].any(axis=0), 2)

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        """Return a^2 + b^2 for each asset."""
        return dict(zip(self._assets, (self._polar(theta)[0] ** 2).tolist(), strict=True))

    def damped(self, theta: Vector, factor: float) -> Vector:
        """Multiply a by the root of `factor`, and so A by `factor`, and leave b as it is."""
        radius, angle = theta.reshape(2, -1)
        a, b = radius * np.sin(angle) * factor**0.5, radius * np.cos(angle)
        return np.concatenate([np.hypot(a, b), np.arctan2(a, b)])


def clustered(context: FormContext) -> CoefficientForm:
    """Return rank-one weights whose groups are found from the data.

    It fits one group an asset, and then merges the two most alike while a Wald test at 5% cannot tell them apart. After
    a merger the estimates are adjusted to first order, so one fit serves all the tests.
    """
    k = len(context.assets)
    free = MatrixObjective(context.scalar.likelihood, RankOne(context), context.scalar.student)
    point = free.solve().point
    influence = free.influence(point, lambda likelihood, _: np.zeros(likelihood.days))[: 2 * k]
    unknown, influence = np.isnan(influence[:, 0]), np.nan_to_num(influence)
    theta, covariance = point[: 2 * k], influence @ influence.T + np.diag(np.where(unknown, 1.0, 1e-8))
    group, critical = np.arange(k), chdtri(2, _SAME_DYNAMICS)
    while len(leaders := np.unique(group)) > 1:
        pairs = np.array(list(combinations(leaders, 2)))
        one, two = (pairs[:, side, None] + [0, k] for side in (0, 1))
        spread = sum(
            sign * covariance[left[:, :, None], right[:, None]]
            for sign, left, right in ((1, one, one), (1, two, two), (-1, one, two), (-1, two, one))
        )
        gaps = theta[one] - theta[two]
        statistics = (gaps * np.linalg.solve(spread, gaps[..., None])[..., 0]).sum(axis=1)
        best = statistics.argmin()
        if statistics[best] > critical:
            break
        # What the estimates would be, to first order, with the two held equal.
        link = covariance[:, one[best]] - covariance[:, two[best]]
        gain = link @ np.linalg.inv(np.asarray(spread)[best])
        theta, covariance = theta - gain @ gaps[best], covariance - gain @ link.T
        group[group == pairs[best, 1]] = pairs[best, 0]
    return RankOne(context, group.tolist())
