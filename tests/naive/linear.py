"""Linear systems, in floats or in fractions."""

from scipy.sparse import csc_array
from scipy.sparse.linalg import spsolve


def solve(rows, constants, exact):
    """The x with sum(rows[i][j] * x[j]) == constants[i] for every i. All three are dicts over the same keys."""
    if not rows:
        return {}
    return _eliminate(rows, constants) if exact else _factorise(rows, constants)


def _factorise(rows, constants):
    index = {key: i for i, key in enumerate(rows)}
    entries = [(value, index[i], index[j]) for i, row in rows.items() for j, value in row.items()]
    values, down, across = zip(*entries, strict=True)
    matrix = csc_array((values, (down, across)), shape=(len(rows), len(rows)), dtype=float)
    return dict(zip(rows, spsolve(matrix, [float(constants[i]) for i in rows]).tolist(), strict=True))


def _eliminate(rows, constants):
    """Gaussian elimination on the diagonal, which is never zero in a chain's systems, with the least fill-in first."""
    rows, constants = {i: dict(row) for i, row in rows.items()}, dict(constants)
    columns = {j: {i for i in rows if j in rows[i]} for j in rows}
    done = []
    while rows:
        pivot = min(rows, key=lambda i: (len(rows[i]) - 1) * (len(columns[i]) - 1))
        row = rows.pop(pivot)
        diagonal = row.pop(pivot)
        row = {j: value / diagonal for j, value in row.items()}
        constants[pivot] /= diagonal
        for i in columns[pivot] - {pivot}:
            factor = rows[i].pop(pivot)
            constants[i] -= factor * constants[pivot]
            for j, value in row.items():
                rows[i][j] = rows[i].get(j, 0) - factor * value
                columns[j].add(i)
        for j in row:
            columns[j].discard(pivot)
        done.append((pivot, row))
    solution = {}
    for pivot, row in reversed(done):
        solution[pivot] = constants[pivot] - sum(value * solution[j] for j, value in row.items())
    return solution
