# Arrivals whose pace follows the regime. The line has no effect on them, so they may run ahead of
# it, to the next customer.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libcpp.vector cimport vector


cdef struct Regime:
    double rate
    Stream durations
    Stream successors
    int64_t begun  # how often the run has entered it


cdef struct Spell:
    Py_ssize_t regime
    double time_left


cdef inline int switch(vector[Regime]& regimes, Spell* spell) except -1 nogil:
    spell.regime = <Py_ssize_t>draw(&regimes[spell.regime].successors)
    regimes[spell.regime].begun += 1
    spell.time_left = draw(&regimes[spell.regime].durations)
    return 0


cdef inline double pass_gap(
    vector[Regime]& regimes, Spell* spell, double* gap, double demand, double horizon
) except? -1 nogil:
    """Return the time that a gap between customers takes, given its length at a rate of 1.

    If that is beyond the horizon, stop there, leave the rest in `gap`, and return infinity.
    """
    cdef double span, time = 0, rate = demand * regimes[spell.regime].rate
    while True:
        span = min(spell.time_left, max(horizon - time, 0.0))
        if gap[0] < rate * span:
            spell.time_left -= gap[0] / rate
            return time + gap[0] / rate
        gap[0] -= rate * span
        if span < spell.time_left:
            spell.time_left -= span
            return INFINITY
        time += span
        switch(regimes, spell)
        rate = demand * regimes[spell.regime].rate
