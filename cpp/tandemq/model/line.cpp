#include "tandemq/model/line.hpp"

#include <cmath>
#include <stdexcept>
#include <utility>

namespace tandemq {
namespace {

Point largest_counts(const std::vector<Station>& stations, bool after_service) {
    if (stations.empty()) {
        throw std::invalid_argument("a line needs a station");
    }
    Point tops;
    Index waiting_upstream = 0;
    for (const Station& station : stations) {
        if (!std::isfinite(station.rate) || station.rate <= 0 || station.servers < 1 ||
            station.capacity < station.servers) {
            throw std::invalid_argument("a station needs a positive rate and a server");
        }
        if (station.capacity > Box::max_size) {
            throw std::overflow_error("the line has too many states to number");
        }
        tops.push_back(station.capacity + waiting_upstream);
        waiting_upstream = after_service ? station.servers : 0;
    }
    return tops;
}

Point one_more(Point counts) {
    for (Index& count : counts) {
        ++count;
    }
    return counts;
}

template <class T>
std::vector<T> slice(const std::vector<T>& values, int first, int last) {
    return {values.begin() + first, values.begin() + last};
}

}  // namespace

Line::Line(std::vector<Station> stations, bool after_service)
    : stations_(std::move(stations)),
      speeds_(stations_.size()),
      after_service_(after_service),
      tops_(largest_counts(stations_, after_service)),
      box_(one_more(tops_)) {}

bool Line::has_costs() const {
    return std::any_of(stations_.begin(), stations_.end(),
                       [](const Station& station) { return station.holding_cost != 0; });
}

double Line::slowest_rate() const {
    double slowest = full_rate(0);
    for (int j = 1; j < stations(); ++j) {
        slowest = std::min(slowest, full_rate(j));
    }
    return slowest;
}

double Line::total_rate() const {
    double total = 0;
    for (int j = 0; j < stations(); ++j) {
        total += full_rate(j);
    }
    return total;
}

Line Line::resampled(Point shape, const std::vector<RateMap>& maps) const {
    Line line = *this;
    line.box_ = Box(std::move(shape));
    for (int j = 0; j < stations(); ++j) {
        line.speeds_[j].resize(stations_[j].servers + 1);
        for (Index busy = 0; busy <= stations_[j].servers; ++busy) {
            line.speeds_[j][busy] = maps[j](speed(j, busy));
        }
    }
    return line;
}

Line Line::section(int first, int last) const {
    Line line = *this;
    line.stations_ = slice(stations_, first, last);
    line.speeds_ = slice(speeds_, first, last);
    line.tops_ = slice(tops_, first, last);
    line.box_ = Box(slice(box_.shape(), first, last));
    return line;
}

Index Line::spread(Index position, Index last, Index top) {
    const double share = static_cast<double>(position) / static_cast<double>(last);
    return std::llround(share * static_cast<double>(top));
}

void Line::describe(Activity& now) const {
    Index usable = stations_.back().servers;
    for (int j = stations() - 1; j >= 0; --j) {
        const Index jobs = count(j, now.point[j]);
        now.rates[j] = rate(j, jobs, usable);
        now.blocked[j] = blocked(j, usable);
        if (j > 0) {
            usable = usable_upstream(j, jobs, usable);
        } else {
            now.usable = usable;
            now.open = usable >= usable_to_open(jobs);
        }
    }
}

}  // namespace tandemq
