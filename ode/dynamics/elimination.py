"""The order in which the stiff solver eliminates the counts, and the entries that its factors then have.

SciPy can give such an order too. But it takes longer to import than most solves, and it treats every flow as
going both ways, which gives more entries where people only age.
"""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np

from ..common import Array


class Elimination(NamedTuple):
    """`rank` is each count's place in the order. `places` are the entries, as row * size + column by rank."""

    rank: Array
    places: Array


def eliminate(size: int, rows: Array, columns: Array) -> Elimination:
    """For a matrix with these entries and a full diagonal, by Markowitz's rule with pivots on the diagonal.

    The rule takes next the count whose row and column have the least product of their numbers of entries.
    """
    in_row: list[set[int]] = [set() for _ in range(size)]
    in_column: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist()):
        if row != column:
            in_row[row].add(column)
            in_column[column].add(row)

    def cost(k: int) -> int:
        return len(in_row[k]) * len(in_column[k])

    waiting, is_done, depths = [(cost(k), k) for k in range(size)], [False] * size, [0] * size
    entries = [k * size + k for k in range(size)]
    heapify(waiting)
    while waiting:
        known, k = heappop(waiting)
        if is_done[k] or known != cost(k):
            continue
        is_done[k] = True
        entries += [k * size + column for column in in_row[k]] + [row * size + k for row in in_column[k]]
        for lines, others in ((in_row, in_column), (in_column, in_row)):
            for line in others[k]:
                lines[line] |= lines[k]
                lines[line] -= {line, k}
        for later in in_row[k] | in_column[k]:
            depths[later] = max(depths[later], depths[k] + 1)
            heappush(waiting, (cost(later), later))
    # Any order by depth gives the same entries. It makes neighbours of rows that do not depend on each other,
    # so that the processor can work on several at once.
    filled_rows, filled_columns = np.divmod(entries, size)
    rank = np.argsort(np.lexsort((np.bincount(filled_rows), np.array(depths))))
    return Elimination(rank, np.sort(rank[filled_rows] * size + rank[filled_columns]))
