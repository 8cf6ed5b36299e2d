"""The median, SD and count of many short series at once."""

import numpy as np

from cohort.kernels.arrays import NAN, Flags, Floats, Integers
from cohort.kernels.compiled import inner, kernel


@inner()
def select_median(values: Floats, count: int) -> float:
    """Return the median of the first ``count`` of ``values``, which it reorders, or NaN of none."""
    if not count:
        return NAN
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        # Three ways and without branches, as values tie often and come in no order.
        pivot, less = values[(low + high) // 2], low
        for i in range(low, high + 1):
            value = values[np.uint64(i)]
            values[np.uint64(i)], values[np.uint64(less)] = values[np.uint64(less)], value
            less += value < pivot
        if middle < less:
            high = less - 1
            continue
        low = less
        for i in range(less, high + 1):
            value = values[np.uint64(i)]
            values[np.uint64(i)], values[np.uint64(low)] = values[np.uint64(low)], value
            low += value == pivot
        if middle < low:
            break
    below = values[middle if count % 2 else 0]
    for i in range(middle):
        below = max(below, values[i])
    return (below + values[middle]) / np.float32(2)


@kernel()
def summarise(
    values: Floats, groups: Integers, min_count: int, numbers: Floats, is_known: Flags
) -> None:
    """Summarise the finite values of each column in each group of rows.

    Parameters
    ----------
    values, groups
        (column, row), and each row's group, or −1 if it does not count.
    min_count
        Fewer values have no median and no SD.
    numbers
        (3, column, group), written: the median, the sample SD and the count.
    is_known
        (column,), set where any row has a value, whether it counts or not.
    """
    n_groups = numbers.shape[2]
    ends, order = np.zeros(n_groups + 2, np.int64), np.empty(groups.size, np.int64)
    for group in groups:
        ends[group + 2] += group >= 0
    for group in range(n_groups):
        ends[group + 2] += ends[group + 1]
    for row in range(groups.size):
        if groups[row] >= 0:
            order[ends[groups[row] + 1]] = row
            ends[groups[row] + 1] += 1
    own = np.empty(groups.size, np.float32)
    for column in range(values.shape[0]):
        given = values[column]
        for value in given:
            if np.isfinite(value):
                is_known[column] = True
                break
        for group in range(n_groups):
            count = 0
            for place in range(ends[group], ends[group + 1]):
                own[count] = given[order[place]]
                count += np.isfinite(own[count])
            median, total, squares = select_median(own, count), 0.0, 0.0
            for i in range(count):
                offset = np.float64(own[i]) - median
                total, squares = total + offset, squares + offset * offset
            spread = np.sqrt(max(squares - total * total / count, 0.0) / (count - 1))
            numbers[0, column, group] = median if count >= min_count else np.nan
            numbers[1, column, group] = spread if count >= max(min_count, 2) else np.nan
            numbers[2, column, group] = count
