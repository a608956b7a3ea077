# The choice of a price by a rule, which is rows of ranges or a sum of tables.

cimport cython
from libc.stdint cimport int64_t
from libcpp.vector cimport vector


@cython.final
cdef class Chooser:
    cdef const int64_t[:, ::1] counts, tests, tables
    cdef const int64_t[::1] row_ends
    cdef const double[::1] costs, thresholds
    cdef Py_ssize_t reach  # how many of a state's entries the rule reads
    cdef vector[int64_t] values  # of the counts
    cdef double cost  # the sum of the tables at the last choice

    def __init__(self, rule):
        self.counts, self.tests, self.tables = rule.counts, rule.tests, rule.tables
        self.row_ends, self.costs, self.thresholds = rule.row_ends, rule.costs, rule.thresholds
        self.reach = rule.counts[:, 1].max()
        self.values.resize(self.counts.shape[0])

    cdef Py_ssize_t choose(self, const int64_t* sums) noexcept nogil:
        """Return the place of the price, given the sum of a state's first k entries for each k."""
        cdef Py_ssize_t k
        cdef int64_t value
        cdef const int64_t* count = &self.counts[0, 0]
        cdef int64_t* values = self.values.data()
        for k in range(self.counts.shape[0]):
            value = sums[count[1]] - sums[count[0]]
            if count[2] > 1:
                value //= count[2]
            values[k] = min(value, count[3])
            count += 4
        return self.first_row() if self.row_ends.shape[0] else self.by_cost()

    cdef inline Py_ssize_t first_row(self) noexcept nogil:
        cdef Py_ssize_t row, k = 0
        for row in range(self.row_ends.shape[0]):
            while (
                k < self.row_ends[row]
                and self.tests[k, 1] <= self.values[self.tests[k, 0]] <= self.tests[k, 2]
            ):
                k += 1
            if k == self.row_ends[row]:
                return row
            k = self.row_ends[row]
        return self.row_ends.shape[0]

    cdef inline Py_ssize_t by_cost(self) noexcept nogil:
        cdef Py_ssize_t _, half, first = 0, left = self.thresholds.shape[0]
        cdef const int64_t* values = self.values.data()
        cdef const int64_t* table = &self.tables[0, 0]
        cdef const double* costs = &self.costs[0]
        cdef double cost = 0
        for _ in range(self.tables.shape[0]):
            cost += costs[table[3] + values[table[0]] * table[2] + values[table[1]]]
            table += 4
        self.cost = cost
        while left > 1:
            half = left >> 1
            first += half * (self.thresholds[first + half - 1] <= cost)
            left -= half
        return first + (left == 1 and self.thresholds[first] <= cost)
