#include "tandemq/series/runs.hpp"

#include <algorithm>
#include <iterator>
#include <map>
#include <set>
#include <stdexcept>
#include <utility>

namespace tandemq {
namespace {

// The clocks are set back after this many jobs, so that a long run loses no precision.
constexpr Index jobs_between_resets = 65'536;
// Threads meet after about this many visits in each lane, which take some milliseconds.
constexpr Index visits_in_round = 1'000'000;
// A station with no limit on its room has always been open.
constexpr PerLane<double> always_open = [] {
    PerLane<double> times{};
    for (double& time : times.lane) {
        time = -infinity;
    }
    return times;
}();

/// Returns the next number of SplitMix64 (Steele, Lea and Flood) from this state.
std::uint64_t split_mix(std::uint64_t state) {
    state += 0x9E3779B97F4A7C15U;
    state = (state ^ (state >> 30U)) * 0xBF58476D1CE4E5B9U;
    state = (state ^ (state >> 27U)) * 0x94D049BB133111EBU;
    return state ^ (state >> 31U);
}

RandomState seeded(std::uint64_t seed, Index stream, Index first_replication) {
    RandomState state{};
    const std::uint64_t of_stream = split_mix(split_mix(seed) + stream);
    for (int lane = 0; lane < replication_lanes; ++lane) {
        std::uint64_t value = split_mix(of_stream + first_replication + lane);
        for (PerLane<std::uint32_t>& word : state.words) {
            value = split_mix(value);
            word.lane[lane] = static_cast<std::uint32_t>(value);
        }
    }
    return state;
}

Index ring_size(Index capacity) { return std::max<Index>(capacity, 1); }

Index ring_sizes(const SeriesLine& line) {
    Index size = 0;
    for (const Index capacity : line.capacities) {
        size += ring_size(capacity);
    }
    return size;
}

}  // namespace

/// Some replications of some lines, which one thread advances at a time. The lines share the draws
/// of any station at which their times are the same.
class SeriesRuns::Team {
public:
    Team(const std::vector<SeriesTime>& times, std::uint64_t seed, Index first_replication)
        : times_(times), seed_(seed), first_replication_(first_replication) {}

    void add(const SeriesLine& line, Index number) {
        Member& member = members_.emplace_back();
        member.number = number;
        member.departures.resize(ring_sizes(line));
        const auto stations = static_cast<Index>(line.services.size());
        member.stages.reserve(stations + 1);
        PerLane<double>* ring = member.departures.data();
        for (Index j = 0; j < stations; ++j) {
            const TimeStream& service = stream(j + 1, line.services[j]);
            const bool is_limited = line.capacities.at(j) != SeriesLine::none;
            PerLane<double>* end = ring + ring_size(line.capacities[j]);
            member.services.push_back(&service);
            member.stages.push_back({service.times,
                                     ring,
                                     end,
                                     ring,
                                     is_limited ? ring : &always_open,
                                     is_limited,
                                     {},
                                     {}});
            ring = end;
        }
        member.stages.emplace_back().opening = &always_open;
        member.lanes.stages = member.stages.data();
        member.lanes.stations = stations;
        member.lanes.blocks_after_service = line.blocks_after_service;
        member.lanes.gaps = line.gaps == SeriesLine::none ? nullptr : stream(0, line.gaps).times;
    }

    /// Gives each line its new number, and drops those that have none, with their own streams.
    void renumber(const std::vector<Index>& numbers) {
        std::vector<Member> kept;
        std::set<const PerLane<double>*> used;
        for (Member& member : members_) {
            member.number = numbers[member.number];
            if (member.number != SeriesLine::none) {
                used.insert(member.lanes.gaps);
                for (const TimeStream* service : member.services) {
                    used.insert(service->times);
                }
                kept.push_back(std::move(member));
            }
        }
        members_ = std::move(kept);
        for (auto entry = streams_.begin(); entry != streams_.end();) {
            entry = used.count(entry->second.times) > 0 ? std::next(entry) : streams_.erase(entry);
        }
    }

    void clear_totals() {
        for (auto& [key, each] : streams_) {
            each.total_work = each.total_failures = {};
        }
        for (Member& member : members_) {
            member.lanes.total_time = member.lanes.total_full = {};
            for (SeriesStage& stage : member.stages) {
                stage.total_stay = stage.total_blocked = {};
            }
        }
    }

    void advance(const KernelSet& kernels, Index jobs) {
        for (; jobs > 0; jobs -= jobs_in_block) {
            const auto block = static_cast<int>(std::min<Index>(jobs, jobs_in_block));
            for (auto& [key, each] : streams_) {
                kernels.draw_times(each, block);
            }
            for (Member& member : members_) {
                kernels.pass_jobs(member.lanes, block);
            }
        }
    }

    /// Counts time from the latest entry.
    void reset_clocks() {
        for (Member& member : members_) {
            for (PerLane<double>& departure : member.departures) {
                for (int lane = 0; lane < replication_lanes; ++lane) {
                    departure.lane[lane] -= member.lanes.entered.lane[lane];
                }
            }
            member.lanes.entered = {};
        }
    }

    void write_totals(double* rows, Index replications, Index width) const {
        for (const Member& member : members_) {
            const Index stations = member.lanes.stations;
            for (int lane = 0; lane < replication_lanes; ++lane) {
                double* row =
                    rows + (member.number * replications + first_replication_ + lane) * width;
                row[0] = member.lanes.total_time.lane[lane];
                row[1] = member.lanes.total_full.lane[lane];
                for (Index j = 0; j < stations; ++j) {
                    row[2 + j] = member.stages[j].total_stay.lane[lane];
                    row[2 + stations + j] = member.stages[j].total_blocked.lane[lane];
                    row[2 + 2 * stations + j] = member.services[j]->total_work.lane[lane];
                    row[2 + 3 * stations + j] = member.services[j]->total_failures.lane[lane];
                }
            }
        }
    }

private:
    /// The pointers in `lanes` and `stages` lead into the vectors, so this may move but not be
    /// copied.
    struct Member {
        SeriesLanes lanes{};
        Index number = 0;
        std::vector<SeriesStage> stages;
        std::vector<const TimeStream*> services;
        std::vector<PerLane<double>> departures;
    };

    /// Returns the stream of a time at a place, which is 0 for the gaps and j for station j.
    const TimeStream& stream(Index place, Index index) {
        const auto [entry, is_new] = streams_.try_emplace({place, index});
        TimeStream& made = entry->second;
        if (is_new) {
            const SeriesTime& time = times_.at(index);
            made.family = time.family;
            made.parameters = time.parameters.data();
            made.parameter_count = static_cast<Index>(time.parameters.size());
            made.scale = time.scale;
            made.hazard = static_cast<float>(time.failure_rate * time.scale);
            made.repair_time = time.failure_rate > 0 ? 1 / time.repair_rate : 0;
            made.for_work = seeded(seed_, 2 * place, first_replication_);
            made.for_failures = seeded(seed_, 2 * place + 1, first_replication_);
        }
        return made;
    }

    const std::vector<SeriesTime>& times_;
    std::uint64_t seed_;
    Index first_replication_;
    std::map<std::pair<Index, Index>, TimeStream> streams_;
    std::vector<Member> members_;
};

SeriesRuns::SeriesRuns(std::vector<SeriesTime> times, const std::vector<SeriesLine>& lines,
                       Index replications, std::uint64_t seed, int threads,
                       const std::string& instruction_set)
    : times_(std::move(times)),
      kernels_(kernels_for(instruction_set)),
      lines_(static_cast<Index>(lines.size())),
      stations_(static_cast<Index>(lines.at(0).services.size())),
      replications_(replications),
      threads_(std::max(threads, 1)),
      pool_(threads_) {
    for (const SeriesLine& line : lines) {
        if (stations_ == 0 || static_cast<Index>(line.services.size()) != stations_) {
            throw std::invalid_argument("the lines must have the same number of stations");
        }
    }
    if (replications <= 0 || replications % replication_lanes != 0) {
        throw std::invalid_argument("the replications must fill whole groups of lanes");
    }
    // Lines are split among teams only to give more threads work, since each team draws anew.
    const Index groups = replications / replication_lanes;
    const Index shares = std::min(lines_, (threads_ + groups - 1) / groups);
    for (Index first = 0; first < replications; first += replication_lanes) {
        for (Index share = 0; share < shares; ++share) {
            Team& team = *teams_.emplace_back(std::make_unique<Team>(times_, seed, first));
            for (Index i = share * lines_ / shares; i < (share + 1) * lines_ / shares; ++i) {
                team.add(lines[i], i);
            }
        }
    }
}

SeriesRuns::~SeriesRuns() = default;

std::vector<double> SeriesRuns::advance(Index jobs) {
    const Pool::JoinGuard guard(pool_);
    for (const auto& team : teams_) {
        team->clear_totals();
    }
    // A round has whole blocks, so that its length does not change how the totals are rounded.
    const Index visits = std::max<Index>(lines_ * stations_, 1);
    const Index most = (visits_in_round / visits / jobs_in_block + 1) * jobs_in_block;
    while (jobs > 0) {
        const Index until_reset = jobs_between_resets - jobs_done_ % jobs_between_resets;
        const Index round = std::min({jobs, most, until_reset});
        const int threads = Pool::threads_for(round * visits, threads_);
        const auto tasks = static_cast<Index>(teams_.size());
        pool_.run(tasks, static_cast<int>(std::min<Index>(threads, tasks)),
                  [&](Index task, int /*thread*/) {
                      teams_[task]->advance(kernels_, round);
                      if (round == until_reset) {
                          teams_[task]->reset_clocks();
                      }
                  });
        jobs -= round;
        jobs_done_ += round;
        monitor_.check();
    }
    std::vector<double> rows(lines_ * replications_ * width());
    for (const auto& team : teams_) {
        team->write_totals(rows.data(), replications_, width());
    }
    return rows;
}

void SeriesRuns::keep(const std::vector<Index>& lines) {
    std::vector<Index> numbers(lines_, SeriesLine::none);
    Index kept = 0;
    for (const Index line : lines) {
        numbers.at(line) = kept++;
    }
    for (const auto& team : teams_) {
        team->renumber(numbers);
    }
    lines_ = kept;
}

double SeriesRuns::bytes(const SeriesLine& line) {
    const std::size_t stages = line.services.size() + 1;
    const double team = bytes_of<PerLane<double>>(ring_sizes(line)) +
                        bytes_of<SeriesStage>(stages) + bytes_of<TimeStream>(stages);
    return team / replication_lanes;
}

}  // namespace tandemq
