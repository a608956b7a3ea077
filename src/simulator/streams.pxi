# Random numbers, read one at a time from blocks. The common kinds are drawn here, and others by
# Python.

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport PyObject
from libc.stdint cimport uint32_t
from libcpp.vector cimport vector


cdef extern from "random.hpp" namespace "simulator" nogil:
    cdef cppclass Generator:
        void seed(const vector[uint32_t]& words)
        double uniform()
        double exponential()


cdef enum:
    OWN_BLOCK = 64


cdef enum Drawn:
    NOTHING
    UNIFORM
    EXPONENTIAL
    CHOICE
    SUPPLIED


cdef struct Outcome:
    double bound  # the chance of this outcome or an earlier one
    double value


@cython.final
cdef class Supply:
    """A source of blocks, and the block that is being read."""

    cdef object source
    cdef const double[::1] block


cdef struct Stream:
    const double* next
    const double* end
    Drawn kind
    Generator generator
    double mean
    vector[Outcome] outcomes
    vector[double] block
    PyObject* supply


cdef int open_stream(Stream* stream, source, list owner) except -1:
    """Open a zeroed stream of the source's numbers, which may be read while the list lives."""
    cdef Supply supply
    if callable(source):
        supply = Supply()
        supply.source = source
        owner.append(supply)
        stream.kind, stream.supply = SUPPLIED, <PyObject*>supply
    elif source is not None:
        stream.generator.seed(source.words)
        stream.block.resize(OWN_BLOCK)
        for bound, value in source.outcomes:
            stream.outcomes.push_back(Outcome(bound, value))
        stream.kind = CHOICE if source.outcomes else UNIFORM
        if source.mean is not None:
            stream.kind, stream.mean = EXPONENTIAL, source.mean
    return 0


cdef inline bint is_open(const Stream* stream) noexcept nogil:
    return stream.kind != NOTHING


cdef inline double draw(Stream* stream) except? -1 nogil:
    if stream.next == stream.end:
        refill(stream)
    stream.next += 1
    return (stream.next - 1)[0]


cdef int refill(Stream* stream) except -1 nogil:
    cdef double* block = stream.block.data()
    cdef Generator generator = stream.generator  # a copy can stay in registers
    cdef double number
    cdef int n
    cdef size_t k, chosen
    if stream.kind == SUPPLIED:
        return ask_supply(stream)
    if stream.kind == EXPONENTIAL:
        for n in range(OWN_BLOCK):
            block[n] = generator.exponential() * stream.mean
    elif stream.kind == UNIFORM:
        for n in range(OWN_BLOCK):
            block[n] = generator.uniform()
    elif stream.outcomes.size() > 1 or stream.end == NULL:  # a sure outcome is written only once
        for n in range(OWN_BLOCK):
            number, chosen = generator.uniform(), 0
            for k in range(stream.outcomes.size() - 1):
                chosen += stream.outcomes[k].bound <= number
            block[n] = stream.outcomes[chosen].value
    stream.generator = generator
    stream.next, stream.end = block, block + OWN_BLOCK
    return 0


cdef int ask_supply(Stream* stream) except -1 with gil:
    PyErr_CheckSignals()
    cdef Supply supply = <Supply>stream.supply
    supply.block = supply.source()
    stream.next = &supply.block[0]
    stream.end = stream.next + supply.block.shape[0]
    return 0
