#pragma once

/// These functions read the terms that kernels.hpp describes, a vector at a time.

#include "tandemq/kernels/kernels.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {

/// Returns the values of a term of any kind, from place `at` of a run in one slab.
template <class V, class Real>
V value_of(const Term<Real>& term, Index slab, Index at) {
    const V plain = load<V>(term.table + at);
    if (term.caps == nullptr) {
        return plain;
    }
    const V capped = min(plain, broadcast<V>(term.caps[slab]));
    if (term.base == nullptr) {
        return capped;
    }
    return term.factor * max(min(capped, load<V>(term.base + at) + term.shifts[slab]), V{});
}

/// Returns a controlled term's rates, given those of its control.
template <class V, class Real>
V shared_out(const ControlledTerm<Real>& term, V rates, Index at) {
    return term.share == nullptr ? rates : rates * load<V>(term.share + at);
}

enum class Activity : std::uint8_t { none, plain, general };

/// Classifies a capped or ramped term in some slabs. Away from the ends of the first axis, its cap
/// is mostly zero or too high to matter.
template <class Real>
Activity activity_of(const Term<Real>& term, Slabs slabs) {
    Real least = term.caps[slabs.first];
    Real most = least;
    for (int k = 1; k < slabs.count; ++k) {
        least = min(least, term.caps[slabs.first + k * slabs.step]);
        most = max(most, term.caps[slabs.first + k * slabs.step]);
    }
    if (most == 0) {
        return Activity::none;
    }
    return term.base == nullptr && least >= term.highest ? Activity::plain : Activity::general;
}

template <class V, class Real>
class TermsInSlab {
public:
    TermsInSlab(const Terms<Real>& terms, Index slab)
        : cap_(broadcast<V>(terms.lead.caps[slab])),
          table_(terms.lead.table),
          offset_(terms.lead.offset),
          slab_(slab),
          plain_(&terms.rest[terms.general]),
          end_(&terms.rest[terms.count]) {
        for (int k = 0; k < terms.general; ++k) {
            const Activity activity = activity_of(terms.rest[k], {1, slab, 0});
            if (activity == Activity::plain) {
                sorted_[--first_uncapped_] = &terms.rest[k];
            } else if (activity == Activity::general) {
                sorted_[generals_++] = &terms.rest[k];
            }
        }
    }

    /// Calls use(value, offset) for each term.
    template <class Use>
    void for_each(Index at, Use use) const {
        use(min(load<V>(table_ + at), cap_), offset_);
        for (int k = 0; k < generals_; ++k) {
            use(value_of<V>(*sorted_[k], slab_, at), sorted_[k]->offset);
        }
        for (int k = first_uncapped_; k < max_terms; ++k) {
            use(load<V>(sorted_[k]->table + at), sorted_[k]->offset);
        }
        for (const Term<Real>* term = plain_; term != end_; ++term) {
            use(load<V>(term->table + at), term->offset);
        }
    }

private:
    // These are copies, since the compiler must assume that any store could change the originals.
    V cap_;
    const Real* table_;
    Index offset_;
    Index slab_;
    const Term<Real>* plain_;
    const Term<Real>* end_;
    int generals_ = 0;
    int first_uncapped_ = max_terms;
    // This lists first the terms that are general in this slab, and last those that are plain in
    // this slab only.
    const Term<Real>* sorted_[max_terms];
};

}  // namespace tandemq::TANDEMQ_ISA
