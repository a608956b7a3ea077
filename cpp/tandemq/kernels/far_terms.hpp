#pragma once

/// The part of a Gauss-Seidel update that reads whole vectors of values from memory.

#include "tandemq/kernels/terms.hpp"

namespace tandemq::TANDEMQ_ISA {

/// A term that is plain in the slabs at hand.
template <class Real>
struct PlainTerm {
    const Real* table;
    Index offset;
};

/// A run's terms, sorted by how a sweep of some slabs must treat them.
template <class Real>
struct SweepTerms {
    /// Terms that lead fewer states back than this are near: they read what was only just found.
    static constexpr Index reach = 2 * native_lanes<Real>;
    /// The nearest of the near terms are called links. A sweep keeps their values in registers.
    static constexpr int most_links = 3;

    SweepTerms(const Run<Real>& run, Slabs slabs)
        : behind(run.reversible && slabs.descending ? 1 : -1) {
        for (int k = 0; k < run.controlled_count; ++k) {
            const ControlledTerm<Real>& term = run.controlled[k];
            if (run.reversible && term.offset == behind && term.share == nullptr &&
                controlled_link == nullptr) {
                controlled_link = &term;
            } else if (term.share == nullptr && first_controlled == nullptr) {
                first_controlled = &term;
            } else {
                controlled[controlleds++] = term;
            }
        }
        const Terms<Real>& terms = run.events;
        for (int k = 0; k < terms.count; ++k) {
            const Term<Real>& term = terms.rest[k];
            const Activity activity =
                k < terms.general ? activity_of(term, slabs) : Activity::plain;
            if (activity == Activity::general) {
                general[generals++] = &term;
            } else if (activity == Activity::plain) {
                add_plain({term.table, term.offset});
            }
        }
        for (const Real*& table : links) {
            table = table != nullptr ? table : run.zeros;
        }
    }

    /// Turns the near terms, and all links but the first, into far terms.
    void keep_one_link(const Run<Real>& run) {
        for (int k = 0; k < nears; ++k) {
            far[fars++] = near[k];
        }
        for (int back = 1; back < most_links; ++back) {
            if (links[back] != run.zeros) {
                far[fars++] = {links[back], behind * (1 + back)};
            }
        }
    }

    Index behind;  ///< the offset of the state that the sweep has just left
    /// This is set if some term other than the first link leads to a state in the same vector.
    bool reads_own_vector = false;
    const Real* links[most_links] = {};  ///< the rates of one state behind, two and so on
    /// A reversible run may have a controlled first link as well.
    const ControlledTerm<Real>* controlled_link = nullptr;
    /// A sweep keeps one other controlled term in registers, and lists the rest.
    const ControlledTerm<Real>* first_controlled = nullptr;
    int controlleds = 0;
    int nears = 0;
    int fars = 0;
    int generals = 0;
    // Clearing these would cost more than a short run does.
    PlainTerm<Real> near[max_terms];
    PlainTerm<Real> far[max_terms];
    const Term<Real>* general[max_terms];
    ControlledTerm<Real> controlled[max_terms];

private:
    void add_plain(PlainTerm<Real> term) {
        const Index down = behind * term.offset;
        // NOLINTBEGIN(misc-redundant-expression): with short vectors, these ranges are empty
        reads_own_vector |= down > 1 && down < native_lanes<Real>;
        if (down > 0 && down <= most_links && links[down - 1] == nullptr) {
            links[down - 1] = term.table;
        } else if (down > most_links && down < reach) {
            near[nears++] = term;
        } else {
            far[fars++] = term;
        }
        // NOLINTEND(misc-redundant-expression)
    }
};

/// Sums rhs - gain and all terms but the near ones and the links, in some slabs.
template <class V, int Count, class Real>
class FarTerms {
public:
    FarTerms(const Run<Real>& run, const SweepTerms<Real>& terms, const System<Real>& system,
             Slabs slabs)
        : slabs_(slabs),
          apart_(slabs.step * run.slab),
          plain_(terms.far),
          plain_end_(terms.far + terms.fars),
          general_(terms.general),
          general_end_(terms.general + terms.generals),
          controlled_(terms.controlled),
          controlled_end_(terms.controlled + terms.controlleds),
          unusual_(terms.generals + terms.controlleds > 0),
          lead_rates_(run.events.lead.table),
          rhs_(system.rhs),
          rates_(system.rates),
          value_(system.value),
          lead_value_(system.value + run.events.lead.offset),
          gain_(broadcast<V>(system.gain)) {
        if (const ControlledTerm<Real>* first = terms.first_controlled) {
            first_rates_ = rates_ + first->place;
            first_value_ = value_ + first->offset;
        }
        for (int k = 0; k < Count; ++k) {
            caps_[k] = broadcast<V>(run.events.lead.caps[slabs.first + k * slabs.step]);
        }
    }

    template <class Lanes>
    void sum(Index start, Lanes lanes, V (&sums)[Count]) const {
        const V uncapped = load<V>(lead_rates_ + start);
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const Index at = start + k * apart_;
            const V lead = min(uncapped, caps_[k]);
            sums[k] =
                load<V>(rhs_ + at) - gain_ + lead * load_neighbours(lead_value_ + at, lead, lanes);
        }
        if (__builtin_expect(first_rates_ != nullptr, true)) {
#pragma GCC unroll 4
            for (int k = 0; k < Count; ++k) {
                const Index at = start + k * apart_;
                const V rate = load<V>(first_rates_ + at);
                sums[k] += rate * load_neighbours(first_value_ + at, rate, lanes);
            }
        }
        for (const PlainTerm<Real>* term = plain_; term != plain_end_; ++term) {
            const V rate = load<V>(term->table + start);
            add(start + term->offset, lanes, sums, [rate](int /*k*/) { return rate; });
        }
        if (__builtin_expect(unusual_, false)) {
            add_unusual(start, lanes, sums);
        }
    }

private:
    template <class Lanes, class Rate>
    void add(Index at, Lanes lanes, V (&sums)[Count], Rate rate_in) const {
#pragma GCC unroll 4
        for (int k = 0; k < Count; ++k) {
            const V rate = rate_in(k);
            sums[k] += rate * load_neighbours(value_ + at + k * apart_, rate, lanes);
        }
    }

    template <class Lanes>
    void add_unusual(Index start, Lanes lanes, V (&sums)[Count]) const {
        for (const Term<Real>* const* term = general_; term != general_end_; ++term) {
            add(start + (*term)->offset, lanes, sums,
                [&](int k) { return value_of<V>(**term, slabs_.first + k * slabs_.step, start); });
        }
        for (const ControlledTerm<Real>* term = controlled_; term != controlled_end_; ++term) {
            const Real* rates = rates_ + term->place + start;
            add(start + term->offset, lanes, sums,
                [&](int k) { return shared_out(*term, load<V>(rates + k * apart_), start); });
        }
    }

    // These are copies, since the compiler must assume that any store could change the originals.
    Slabs slabs_;
    Index apart_;
    const PlainTerm<Real>* plain_;
    const PlainTerm<Real>* plain_end_;
    const Term<Real>* const* general_;
    const Term<Real>* const* general_end_;
    const ControlledTerm<Real>* controlled_;
    const ControlledTerm<Real>* controlled_end_;
    bool unusual_;
    const Real* lead_rates_;
    const Real* rhs_;
    const Real* rates_;
    const Real* value_;
    const Real* lead_value_;
    const Real* first_rates_ = nullptr;
    const Real* first_value_ = nullptr;
    V gain_;
    V caps_[Count];
};

}  // namespace tandemq::TANDEMQ_ISA
