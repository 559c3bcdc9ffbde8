"""Exact third and fourth cumulants of a univariate or bivariate PDD, with their derivatives.

Such a PDD is a quadratic form a.p + p.Q.p / 2 in the vector p of all polynomials. By the formula
of Leonov and Shiryaev, its r-th cumulant is a sum over connected diagrams: r factors, each with
one leg (a) or two (Q), whose legs meet in joint cumulants of one input's polynomials. Each diagram
is a tensor contraction of cost (N m)^3 at most, so no integral in 4S dimensions is needed.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import permutations, product
from math import comb
from string import ascii_letters
from typing import Any

import numpy as np

from rbdo.arrays import Array
from rbdo.decomposition.basis import Basis
from rbdo.decomposition.expansion import Expansion
from rbdo.decomposition.subsets import subsets

Diagram = tuple[tuple[int, ...], ...]
"""For each meeting of legs, the factors that they come from."""


def cumulant(expansion: Expansion, order: int) -> tuple[float, Array]:
    """The cumulant of `order` 3 or 4, and its derivatives by each input's natural parameters."""
    basis = expansion.basis
    count, size = len(basis), basis.order
    scale = np.sqrt(expansion.variance) or 1.0
    factors = {1: expansion.coefficients[1] / scale}
    if len(expansion.coefficients) > 2:
        (i, j), pairs = subsets(count, 2).T, expansion.coefficients[2] / scale
        factors[2] = np.zeros((count, size, count, size))
        factors[2][i, :, j], factors[2][j, :, i] = pairs, pairs.transpose(0, 2, 1)
    joints, joint_slopes = _joint_cumulants(basis, order)
    value, slopes = 0.0, np.zeros((count, 4))
    for diagram, weight in _diagrams(order, max(factors)).items():
        legs = len(diagram[0])
        rest = weight * _contract(diagram, factors, joints)
        slopes += np.einsum("ipk,ik->ip", joint_slopes[legs].reshape(count, 4, -1), rest)
        value += float(np.vdot(joints[legs], rest)) / len(diagram)
    return value * scale**order, slopes * scale**order


def _joint_cumulants(basis: Basis, order: int) -> tuple[dict[int, Array], dict[int, Array]]:
    """Joint cumulants of each input's polynomials, by number of legs, and their derivatives."""
    joints, slopes = {}, {}
    for legs in range(1, order + 1):
        means, rates = basis.products(legs)
        kept: Any = (..., *[slice(1, None)] * legs)
        joints[legs], slopes[legs] = means[kept], rates[kept]
        # The first cumulant is 0, but its derivative is not, so blocks of one leg count here.
        for blocks in _partitions(tuple(range(legs))):
            if len(blocks) == 2:
                one, other = ("".join(ascii_letters[leg] for leg in block) for block in blocks)
                first, second, all_legs = len(one), len(other), ascii_letters[:legs]
                spec = f"i...{one},i...{other}->i...{all_legs}"
                joints[legs] = joints[legs] - np.einsum(spec, joints[first], joints[second])
                by_first = np.einsum(spec, slopes[first], joints[second][:, None])
                by_second = np.einsum(spec, joints[first][:, None], slopes[second])
                slopes[legs] = slopes[legs] - by_first - by_second
    return joints, slopes


def _partitions(items: tuple[int, ...]) -> Iterator[tuple[tuple[int, ...], ...]]:
    if not items:
        yield ()
        return
    for rest in _partitions(items[1:]):
        yield ((items[0],), *rest)
        for k, block in enumerate(rest):
            yield (*rest[:k], (items[0], *block), *rest[k + 1 :])


@cache
def _diagrams(order: int, variates: int) -> dict[Diagram, float]:
    """The weight of each distinct diagram, with its first meeting left open for its derivative."""
    found: dict[Diagram, float] = defaultdict(float)
    for pairs in range(order + 1 if variates > 1 else 1):
        legs = (*range(order), *range(pairs))
        weight = comb(order, pairs) / 2**pairs
        meetings = (tuple(sorted(tuple(sorted(b)) for b in p)) for p in _partitions(legs))
        for diagram, repeats in Counter(meetings).items():
            lone = [k for k, block in enumerate(diagram) if len(block) == 1]
            loops = any(len(set(block)) < len(block) for block in diagram)
            if len(lone) > 1 or loops or not _connected(diagram):
                continue
            for opened in lone or range(len(diagram)):
                found[_canonical(diagram, opened, order)] += weight * repeats
    return found


def _connected(diagram: Diagram) -> bool:
    reached = set(diagram[0])
    for _, block in product(diagram, diagram):
        if reached & set(block):
            reached |= set(block)
    return all(reached >= set(block) for block in diagram)


def _canonical(diagram: Diagram, opened: int, order: int) -> Diagram:
    """The same form for all diagrams that differ only in their labels, the open meeting first."""

    def relabelled(labels: tuple[int, ...]) -> Diagram:
        blocks = [tuple(sorted(labels[factor] for factor in block)) for block in diagram]
        return (blocks.pop(opened), *sorted(blocks))

    return min(map(relabelled, permutations(range(order))))


def _contract(diagram: Diagram, factors: dict[int, Array], joints: dict[int, Array]) -> Array:
    """The diagram without its open meeting: one row per input, over the degrees of its legs."""
    letters = iter(ascii_letters)
    of_factor: dict[int, str] = defaultdict(str)
    specs, operands, result = [], [], ""
    for k, block in enumerate(diagram):
        spec = next(letters)
        # Orthonormality makes a meeting of two legs the identity, so they share one index.
        plain = len(block) == 2 and k > 0
        degrees = next(letters) * 2 if plain else "".join(next(letters) for _ in block)
        for factor, degree in zip(block, degrees, strict=True):
            of_factor[factor] += spec + degree
        if k == 0:
            result = spec + degrees
        elif not plain:
            specs.append(spec + degrees)
            operands.append(joints[len(block)])
    specs += of_factor.values()
    operands += [factors[len(spec) // 2] for spec in of_factor.values()]
    spec = f"{','.join(specs)}->{result}"
    found = np.einsum(spec, *operands, optimize=_path(spec, *(o.shape for o in operands)))
    return found.reshape(len(found), -1)


@lru_cache(maxsize=1024)
def _path(spec: str, *shapes: tuple[int, ...]) -> list[Any]:
    blanks = [np.broadcast_to(0.0, shape) for shape in shapes]
    return np.einsum_path(spec, *blanks, optimize=("optimal", 2**27))[0]
