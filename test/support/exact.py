"""Answers in rational arithmetic, against which floating-point results are judged."""

import math
from fractions import Fraction

import numpy as np


def rational(numbers):
    """An object array of Fractions with exactly these values."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(numbers, dtype=object))


def error(values, exact, p=2):
    """The largest p-norm distance from a row of `values` to `exact`."""
    differences = (rational(values) - exact).astype(float)
    scale = np.abs(differences).max() or 1.0
    return scale * np.linalg.norm(differences / scale, p, axis=-1).max()


def _pivot(table, row, column):
    table[row] = table[row] / table[row, column]
    for other in range(len(table)):
        if other != row and table[other, column]:
            table[other] = table[other] - table[other, column] * table[row]


def solve(matrix, target):
    table = rational(np.column_stack([matrix, target]))
    for column in range(len(table)):
        row = column + np.flatnonzero(table[column:, column])[0]
        table[[column, row]] = table[[row, column]]
        _pivot(table, column, column)
    return table[:, -1]


def stationary(matrix):
    """The weights of the mean to which a row-stochastic matrix leads."""
    equations = (matrix - np.eye(len(matrix), dtype=int)).T
    equations[-1] = 1
    return solve(equations, [0] * (len(matrix) - 1) + [1])


def least_squares(data, weights=None):
    """theta for a (regressors, observations) pair from each robot."""
    matrix = target = 0
    for robot, (regressors, observations) in enumerate(data):
        if len(observations):
            rows = rational(regressors)
            weighted = rows.T * (1 if weights is None else weights[robot])
            matrix, target = matrix + weighted @ rows, target + weighted @ rational(observations)
    return solve(matrix, target)


def _root(numbers):
    """Square roots to a part in 2^200."""
    roots = [
        Fraction(math.isqrt(x.numerator * x.denominator * 4**200), x.denominator * 2**200)
        for x in numbers
    ]
    return np.array(roots)


def _mean(values):
    return values.sum(axis=0) / len(values)


FUNCTIONS = {
    'max': lambda values: values.max(axis=0),
    'min': lambda values: values.min(axis=0),
    'range': lambda values: values.max(axis=0) - values.min(axis=0),
    'median': lambda values: _mean(
        np.sort(values, axis=0)[[(len(values) - 1) // 2, len(values) // 2]]
    ),
    'mean': _mean,
    'std': lambda values: _root(_mean((values - _mean(values)) ** 2)),
    'rms': lambda values: _root(_mean(values**2)),
    'sum': lambda values: values.sum(axis=0),
    'norm': lambda values: _root((values**2).sum(axis=0)),
}


def _is_blend(point, others):
    """Phase one of the simplex method, with Bland's rule, on `weights @ (others - point) = 0`."""
    dimension = len(point)
    rows = np.vstack([(others - point).T, np.ones(len(others), dtype=int)])
    table = rational(np.column_stack([rows, [0] * dimension + [1]]))
    table = np.vstack([table, table.sum(axis=0)])
    basis = [len(others) + row for row in range(dimension + 1)]
    while (entering := np.flatnonzero(table[-1, :-1] > 0)).size:
        column = entering[0]
        candidates = np.flatnonzero(table[:-1, column] > 0)
        row = min(candidates, key=lambda i: (table[i, -1] / table[i, column], basis[i]))
        _pivot(table, row, column)
        basis[row] = column
    return table[-1, -1] == 0


def extreme_points(points):
    """The extreme points as lists, in lexicographic order."""
    distinct = sorted({tuple(point) for point in np.asarray(points, dtype=float).tolist()})
    table = rational(distinct)
    return [
        list(point)
        for index, point in enumerate(distinct)
        if len(table) == 1 or not _is_blend(table[index], np.delete(table, index, axis=0))
    ]
