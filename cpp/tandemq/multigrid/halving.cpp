#include "tandemq/multigrid/halving.hpp"

#include <algorithm>
#include <cstdlib>
#include <map>
#include <utility>

namespace tandemq {
namespace {

// A count is halved only if it has this share of the positions of the longest,
constexpr double least_share = 0.4;
// and at least this many for each position that a move can pass.
constexpr Index least_steps = 4;

struct Part {
    Point move;
    double factor;
};

/// Returns the coarse moves that share a fine one's rate.
std::vector<Part> parts_of(const Point& move, const Box& fine, const Point& shape) {
    Point rest = move;
    for (int axis = 0; axis < fine.axes(); ++axis) {
        rest[axis] = shape[axis] < fine.extent(axis) ? 0 : move[axis];
    }
    if (rest == move) {
        return {{move, 1}};
    }
    if (rest == Point(move.size())) {
        return {{move, 0.5}};
    }
    return {{move, 0.5}, {std::move(rest), 0.5}};
}

Decision halved_decision(const Decision& fine, const std::vector<ControlShare>& shares) {
    Decision coarse;
    std::vector<std::vector<std::pair<int, double>>> successors;
    for (const Channel& channel : fine.channels) {
        std::vector<std::pair<int, double>>& own = successors.emplace_back();
        const auto add = [&](int control, double factor) {
            own.emplace_back(coarse.channels.size(), factor);
            coarse.channels.push_back({control, channel.weight});
        };
        if (channel.control == Channel::reward) {
            add(Channel::reward, 1);
        }
        for (const ControlShare& share : shares) {
            if (share.fine == channel.control) {
                add(share.coarse, share.factor);
            }
        }
    }
    for (const std::vector<Amount>& option : fine.options) {
        std::vector<Amount>& amounts = coarse.options.emplace_back();
        for (const Amount& amount : option) {
            for (const auto& [channel, factor] : successors[amount.channel]) {
                amounts.push_back({channel, amount.factor * factor, amount.payment});
            }
        }
    }
    return coarse;
}

}  // namespace

Point halved_shape(const Chain& chain, const Box& box) {
    const std::vector<const Event*> events = chain.all_events();
    Point steps(box.axes());
    for (const Event* event : events) {
        for (int axis = 0; axis < box.axes(); ++axis) {
            steps[axis] = std::max(steps[axis], std::abs(event->move[axis]));
        }
    }
    Point lengths(box.axes());
    for (int axis = 0; axis < box.axes(); ++axis) {
        const bool can_halve = chain.is_count(axis) && steps[axis] > 0 &&
                               box.extent(axis) >= least_steps * steps[axis];
        lengths[axis] = can_halve ? box.extent(axis) : 0;
    }
    const auto longest = static_cast<double>(*std::max_element(lengths.begin(), lengths.end()));
    Point shape = box.shape();
    for (int axis = 0; axis < box.axes(); ++axis) {
        if (lengths[axis] > 0 && static_cast<double>(lengths[axis]) >= least_share * longest) {
            shape[axis] = (shape[axis] + 1) / 2;
        }
    }
    return shape;
}

Chain halved_chain(const Chain& chain, const Point& shape, std::vector<ControlShare>& shares) {
    ChainParts coarse{chain.axes(), {}};
    coarse.discount = chain.discount();
    for (int axis = 0; axis < chain.box().axes(); ++axis) {
        coarse.axes[axis].extent = shape[axis];
    }
    // Events with the same formula and move are merged, or their number would double on each level.
    for (const Event& event : chain.events()) {
        for (const auto& [move, factor] : parts_of(event.move, chain.box(), shape)) {
            const double before = event.maps.empty() ? 1 : event.maps.front().high;
            const auto is_same = [&, &own = move](const Event& other) {
                return other.move == own && other.rate.is_same(event.rate);
            };
            auto found = std::find_if(coarse.events.begin(), coarse.events.end(), is_same);
            if (found == coarse.events.end()) {
                found = coarse.events.insert(found, {move, event.rate, event.role, 0, {{0, 0, 0}}});
            }
            RateMap& map = found->maps.front();
            map.low = map.high += before * factor;
        }
    }
    std::map<Point, int> numbers;
    shares.clear();
    for (int control = 0; control < static_cast<int>(chain.controls().size()); ++control) {
        const Point& whole = chain.controls()[control].events.front().move;
        for (const auto& [move, factor] : parts_of(whole, chain.box(), shape)) {
            const auto [place, is_new] = numbers.emplace(move, coarse.controls.size());
            if (is_new) {
                coarse.controls.push_back({{{move, 1}}});
            }
            shares.push_back({control, place->second, factor});
        }
    }
    for (const Decision& decision : chain.decisions()) {
        coarse.decisions.push_back(halved_decision(decision, shares));
    }
    return Chain(std::move(coarse));
}

}  // namespace tandemq
