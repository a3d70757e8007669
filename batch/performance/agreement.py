"""Kendall's tau for thousands of short rankings at once, which scipy would take one call each for."""

import numpy as np

from bubblewatch.engine.numerics.rows import Floats


def kendall_tau(first: Floats, second: Floats) -> Floats:
    """Tau-b along the last axis, over the items that are NaN in neither. NaN if either has only ties."""
    first, second = np.broadcast_arrays(first, second)
    present = ~(np.isnan(first) | np.isnan(second))
    agreeing, first_pairs, second_pairs = np.zeros((3, *first.shape[:-1]))
    for gap in range(1, first.shape[-1]):
        both = present[..., gap:] & present[..., :-gap]
        one, other = (
            both * ((values[..., gap:] > values[..., :-gap]) * 1 - (values[..., gap:] < values[..., :-gap]))
            for values in (first, second)
        )
        agreeing = agreeing + (one * other).sum(-1)
        first_pairs = first_pairs + np.abs(one).sum(-1)
        second_pairs = second_pairs + np.abs(other).sum(-1)
    pairs = np.sqrt(first_pairs * second_pairs)
    return np.asarray(agreeing / np.where(pairs > 0, pairs, np.nan))
