#include "tandemq/stencil/stencil.hpp"

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <map>
#include <optional>
#include <utility>

namespace tandemq {
namespace {

/// Adds one plain table to another. The shorter period divides the longer.
void add_plain_table(std::optional<Table>& sum, Table table) {
    if (!sum) {
        sum = std::move(table);
        return;
    }
    std::vector<double>& total = sum->by_position;
    if (total.size() < table.by_position.size()) {
        total.swap(table.by_position);
    }
    for (auto out = total.begin(); out != total.end();) {
        out = std::transform(table.by_position.begin(), table.by_position.end(), out, out,
                             std::plus<>());
    }
}

/// Returns a capped table of zeros, for a sum that has no capped term of its own.
Table capped_zeros(const Chain& chain) {
    Table table(chain, 0);
    table.caps.resize(chain.box().extent(0));
    return table;
}

}  // namespace

template <class Real>
void Stencil<Real>::SortedTerms::add(TermTable<Real> table, bool may_lead) {
    if (table.is_plain()) {
        rest_.push_back(std::move(table));
    } else if (may_lead && lead_.empty() && !table.is_ramped()) {
        lead_.push_back(std::move(table));
    } else {
        rest_.insert(rest_.begin() + general_++, std::move(table));
    }
}

template <class Real>
void Stencil<Real>::SortedTerms::write(Index first, Index count, Terms<Real>& terms) const {
    terms.lead = lead_.front().term(first, count);
    terms.general = general_;
    terms.count = 0;
    for (const TermTable<Real>& table : rest_) {
        if (terms.count < general_ || !table.vanishes(first, count)) {
            terms.rest[terms.count++] = table.term(first, count);
        }
    }
}

/// smoother.hpp says why the skew must be this large.
template <class Real>
Index Stencil<Real>::allow_for(const Point& move) {
    const Index within = box_.offset(move) - move[0] * box_.slab();
    skew_ = std::max(skew_, move[0] != 0 ? std::abs(within) : (std::abs(within) + 1) / 2);
    // In float32, a long move along a row is not worth the short pieces that it would need.
    const bool counts = std::is_same_v<Real, double> || within != move.back();
    if (move[0] == 0 && std::abs(within) > 1 && counts) {
        Index& nearest = nearest_[within > 0 ? 1 : 0];
        nearest = std::min(nearest, std::abs(within));
    }
    if (move.back() < -1 && box_.offset(move) == move.back()) {
        row_ = 0;
    }
    return within;
}

template <class Real>
Stencil<Real>::Stencil(const Chain& chain, double scale, Direction direction)
    : box_(chain.box()),
      adjoint_(direction == Direction::adjoint),
      reversible_(!chain.is_priced()),
      controls_(static_cast<int>(chain.controls().size())),
      zeros_(std::min(box_.slab(), max_run)),
      row_(box_.shape().back()) {
    // Plain events with the same offset are added into one term, and all plain events into one exit
    // rate.
    std::map<Index, std::optional<Table>> plain;
    std::optional<Table> plain_exits;
    for (const Event& event : chain.events()) {
        const Index offset = box_.offset(event.move);
        const Index within = allow_for(event.move);
        Table table(chain, event);
        if (table.caps.empty()) {
            if (adjoint_) {
                add_plain_table(plain_exits, table);
            }
            add_plain_table(plain[offset], std::move(table));
        } else {
            events_.add({table, offset, scale, {adjoint_, event.move[0], within}},
                        !reversible_ || event.move[0] != 0);
            if (adjoint_) {
                exits_.add({table, 0, scale, {true}});
            }
        }
    }
    for (auto& [offset, table] : plain) {
        if (const std::optional<Table> sum = std::exchange(table, std::nullopt)) {
            events_.add({*sum, offset, scale, {adjoint_, 0, offset}});
        }
    }
    if (plain_exits) {
        exits_.add({*plain_exits, 0, scale, {true}});
    }
    for (int control = 0; control < controls_; ++control) {
        for (const Event& event : chain.controls()[control].events) {
            const Index offset = box_.offset(event.move);
            const Lookup lookup{adjoint_, event.move[0], allow_for(event.move)};
            controlled_.push_back(
                {control * control_stride(box_) + (adjoint_ ? offset : 0), offset, std::nullopt});
            if (!event.rate.is_constant()) {
                controlled_.back().share.emplace(Table(chain, event), offset, 1, lookup);
            }
        }
    }
    for (SortedTerms* terms : {&events_, &exits_}) {
        if (!terms->has_lead() && (adjoint_ || terms == &events_)) {
            terms->add({capped_zeros(chain), 0});
        }
    }
}

template <class Real>
double Stencil<Real>::bytes(const Chain& chain, const Box& box, Direction direction) {
    double sum = bytes_of<Real>(std::min(box.slab(), max_run));
    for (const Event* event : chain.all_events()) {
        sum += event->rate.is_constant() ? 0 : TermTable<Real>::bytes(box, event->rate);
    }
    return direction == Direction::adjoint ? 2 * sum : sum;
}

template <class Real>
Run<Real> Stencil<Real>::run(Index first, Index count) const {
    Run<Real>
        run;  // NOLINT(*-member-init): clearing the unused terms would cost more than the rest
    run.count = count;
    run.slab = box_.slab();
    run.row = row_;
    run.into_row = row_ > 0 ? first % row_ : 0;
    run.adjoint = adjoint_;
    run.reversible = reversible_;
    run.nearest = nearest_;
    events_.write(first, count, run.events);
    run.controls = controls_;
    run.control_stride = control_stride(box_);
    run.controlled_count = 0;
    for (const auto& [place, offset, share] : controlled_) {
        run.controlled[run.controlled_count++] = {
            place, offset, share ? share->term(first, count).table : nullptr};
    }
    if (adjoint_) {
        exits_.write(first, count, run.exits);
    }
    run.zeros = zeros_.data();
    return run;
}

template class Stencil<float>;
template class Stencil<double>;

}  // namespace tandemq
