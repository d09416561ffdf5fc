"""Assets of one sector move alike, which steadies the residuals' correlations, and stands in for a young asset's."""

import numpy as np

from models_core.data.panel import Panel
from models_core.numerics.arrays import Matrix

_SECTORS_SHARE, _MOST_EXPLAINED, _RIDGE = 0.3, 0.9, 1.0
_FEWEST_MEMBERS, _MOST_SECTORS = 3, 200


def sector_members(panel: Panel) -> Matrix:
    """Return a (k, sectors) table with a one for each asset's tag `sector`. A sector of under three is none."""
    tags = (panel.attributes.tags.get(asset, {}) for asset in panel.assets)
    own = [next((value for name, value in one.items() if "sector" in name.lower()), "") for one in tags]
    names, places, counts = np.unique(own, return_inverse=True, return_counts=True)
    kept = np.flatnonzero((counts >= _FEWEST_MEMBERS) & (names != ""))
    return 1.0 * (places[:, None] == kept[np.argsort(-counts[kept], kind="stable")[:_MOST_SECTORS]])


def _across_sectors(components: Matrix, members: Matrix, rows: int) -> Matrix:
    """Return what to add back to shrunk components, so that a strong factor which cuts across sectors keeps its size.

    Such a factor, as value is, moves only by the share of its eigenvalue that noise could reach (Marchenko and Pastur).
    """
    rest = components * members.sum(axis=1, keepdims=True) - members @ (
        members.T @ components / members.sum(axis=0)[:, None]
    )
    values, vectors = np.linalg.eigh(rest.T @ rest)
    noise = (1 + np.sqrt(members.sum() / rows)) ** 2
    kept = np.sqrt(1 - _SECTORS_SHARE * noise / np.maximum(values, noise)) - np.sqrt(1 - _SECTORS_SHARE)
    return rest @ (vectors * kept) @ vectors.T


def toward_sectors(components: Matrix, standardised: Matrix, members: Matrix) -> Matrix:
    """Return components whose correlations have moved part of the way to their means by pair of sectors.

    For the share of the (T, k) `standardised` residuals that it lacks, an asset gets the loadings that would give it
    its sector's mean correlations with the others.
    """
    seen, scores = ~np.isnan(standardised), np.nan_to_num(standardised)
    scores /= np.sqrt(np.maximum((scores**2).sum(axis=0) / seen.sum(axis=0), 1e-12))
    sums, counts, share = scores @ members, seen @ members, seen.sum(axis=0) / seen.sum(axis=0).max()
    alone = (np.diag(one.sum(axis=0) @ members) for one in (scores**2, seen))
    means = (sums.T @ sums - next(alone)) / np.maximum(counts.T @ counts - next(alone), 1)
    values, vectors = np.linalg.eigh(means)
    weighted, most = components.T * share, np.maximum(np.vecdot(components, components), _MOST_EXPLAINED)
    typical = np.linalg.solve(weighted @ components + _RIDGE * np.eye(len(weighted)), weighted @ members @ means)
    components = components + (1 - share[:, None]) * (members @ typical.T)
    moved = _SECTORS_SHARE * members.sum(axis=1, keepdims=True)
    own = np.sqrt(1 - moved) * components + _across_sectors(components, members, len(standardised))
    both = np.hstack([own, np.sqrt(moved) * members @ (vectors * np.sqrt(values.clip(0)))])
    both /= np.sqrt(np.maximum(np.vecdot(both, both) / most, 1.0))[:, None]
    return np.ascontiguousarray(both @ np.linalg.eigh(both.T @ both)[1][:, ::-1][:, : components.shape[1]])
