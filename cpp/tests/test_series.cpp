// The series recursion and its random times, against plain versions.

#include <functional>
#include <memory>
#include <numeric>

#include "support.hpp"
#include "tandemq/series/runs.hpp"

namespace tandemq::testing {
namespace {

/// Returns a stream of times with a scale of 1, whose lanes are seeded at random.
std::unique_ptr<TimeStream> stream_of(Family family, const std::vector<float>& parameters) {
    auto stream = std::make_unique<TimeStream>();
    stream->family = family;
    stream->parameters = parameters.data();
    stream->parameter_count = static_cast<Index>(parameters.size());
    stream->scale = 1;
    std::mt19937 random(1);
    for (RandomState* state : {&stream->for_work, &stream->for_failures}) {
        for (auto& word : state->words) {
            std::generate(std::begin(word.lane), std::end(word.lane), std::ref(random));
        }
    }
    return stream;
}

Numbers sample_of(TimeStream& stream, const std::string& instructions) {
    Numbers sample;
    for (int block = 0; block < 60; ++block) {
        kernels_for(instructions).draw_times(stream, jobs_in_block);
        for (const PerLane<double>& times : stream.times) {
            sample.insert(sample.end(), std::begin(times.lane), std::end(times.lane));
        }
    }
    return sample;
}

/// Returns the row of totals of a line whose times are constant, from a table of all departures.
Numbers plain_totals(const Numbers& work, const Point& capacities, double gap, bool after_service,
                     Index jobs) {
    const std::size_t stations = work.size();
    std::vector<Numbers> left(jobs, Numbers(stations));
    const auto opening = [&](Index job, std::size_t j) {
        const bool waits = j < stations && capacities[j] > 0 && job >= capacities[j];
        return waits ? left[job - capacities[j]][j] : 0.0;
    };
    Numbers row(2 + 4 * stations);
    for (Index job = 0; job < jobs; ++job) {
        const double full = std::max(opening(job, 0) - row[0], 0.0);
        row[0] += full + gap;
        row[1] += full;
        double came = row[0];
        for (std::size_t j = 0; j < stations; ++j) {
            double start = std::max(came, job > 0 ? left[job - 1][j] : 0.0);
            if (!after_service) {
                start = std::max(start, opening(job, j + 1));
            }
            left[job][j] = std::max(start + work[j], opening(job, j + 1));
            row[2 + j] += left[job][j] - came;
            row[2 + stations + j] += left[job][j] - start - work[j];
            row[2 + 2 * stations + j] += work[j];
            came = left[job][j];
        }
    }
    return row;
}

std::vector<SeriesTime> random_times() {
    return {{Family::coxian, {1, 1}, 1.0},
            {Family::gamma, {0.4F, 2.5F, 0}, 0.8, 0.05, 0.2},
            {Family::lognormal, {-0.125F, 0.5F}, 0.9, 2.0, 9.0}};
}

}  // namespace

TEST_SUITE_BEGIN("series");

TEST_CASE("each family's times have its distribution function") {
    struct Case {
        Family family;
        std::vector<float> parameters;
        std::function<double(double)> below;
    };
    const auto erlang_2 = [](double t) { return 1 - std::exp(-t) * (1 + t); };
    const std::vector<Case> cases{
        {Family::coxian, {2, 1}, [](double t) { return 1 - std::exp(-t / 2); }},
        {Family::coxian,
         {1, 1, 1, 0.25F},
         [&](double t) { return 0.75 * (1 - std::exp(-t)) + 0.25 * erlang_2(t); }},
        {Family::gamma, {1, 0.5F, 0}, [](double t) { return std::erf(std::sqrt(t)); }},
        {Family::gamma,
         {1, 2, 0.25F},
         [&](double t) { return 0.25 * (1 - std::exp(-t)) + 0.75 * erlang_2(t); }},
        {Family::lognormal,
         {1, 2},
         [](double t) { return std::erfc((1 - std::log(t)) / std::sqrt(8.0)) / 2; }},
        {Family::weibull, {0, 2}, [](double t) { return 1 - std::exp(-std::sqrt(t)); }},
        {Family::uniform, {1, 2}, [](double t) { return (t - 1) / 2; }}};
    for (const std::string& instructions : instruction_sets()) {
        for (const Case& each : cases) {
            Numbers sample = sample_of(*stream_of(each.family, each.parameters), instructions);
            std::sort(sample.begin(), sample.end());
            const auto size = static_cast<double>(sample.size());
            double distance = 0;
            double rank = 0.5;
            for (const double time : sample) {
                distance = std::max(distance, std::abs(each.below(time) - rank++ / size));
            }
            // Kolmogorov's statistic exceeds this once in a thousand samples.
            CHECK(distance * std::sqrt(size) < 1.95);
        }
    }
}

TEST_CASE("failures come at their rate, and each adds a repair") {
    const std::vector<float> none;
    for (const float hazard : {0.05F, 3.0F}) {
        const auto stream = stream_of(Family::constant, none);
        stream->hazard = hazard;
        stream->repair_time = 2;
        const Numbers sample = sample_of(*stream, instruction_sets().front());
        const auto size = static_cast<double>(sample.size());
        const auto& counts = stream->total_failures.lane;
        const double failures = std::accumulate(std::begin(counts), std::end(counts), 0.0);
        const double down = std::accumulate(sample.begin(), sample.end(), -size);
        CHECK(std::abs(failures - hazard * size) < 4 * std::sqrt(hazard * size));
        CHECK(std::abs(down / 2 - failures) < 4 * std::sqrt(failures));
    }
}

TEST_CASE("the recursion gives the totals of a table of all departures") {
    const Numbers work{1.0, 0.5, 1.75, 0.25, 2.0};
    std::vector<SeriesTime> times;
    for (const double time : {1.0, 0.5, 1.75, 0.25, 2.0, 0.75}) {
        times.push_back({Family::constant, {}, time});
    }
    for (const std::string& instructions : instruction_sets()) {
        for (const bool after_service : {false, true}) {
            for (const Point& capacities : {Point{1, 1, 3, 2, 1}, Point{4, 2, -1, 1, 7}}) {
                const Index gaps = capacities[0] == 1 ? SeriesLine::none : 5;
                SeriesRuns runs(times, {{{0, 1, 2, 3, 4}, capacities, gaps, after_service}}, 16, 1,
                                1, instructions);
                const Numbers rows = runs.advance(150);
                CHECK(Numbers(rows.end() - runs.width(), rows.end()) ==
                      plain_totals(work, capacities, gaps == 5 ? 0.75 : 0, after_service, 150));
            }
        }
    }
}

TEST_CASE("a run goes on from call to call, and past a reset of its clocks") {
    SeriesRuns runs({{Family::constant, {}, 1.0}, {Family::constant, {}, 1.5}},
                    {{{0, 1}, {1, 5}, SeriesLine::none, true}}, 16, 1, 1,
                    instruction_sets().front());
    const Numbers first = runs.advance(45);
    const Numbers second = runs.advance(66'000);
    const Numbers whole = plain_totals({1.0, 1.5}, {1, 5}, 0, true, 66'045);
    for (Index i = 0; i < runs.width(); ++i) {
        CHECK(first[i] + second[i] == whole[i]);
    }
}

TEST_CASE("a line's totals depend on neither the threads nor the lines beside it") {
    const SeriesLine line{{0, 1, 2}, {3, 2, 4}, 0, true};
    const SeriesLine other{{1, 1, 0}, {1, 5, 1}, SeriesLine::none, false};
    const std::string instructions = instruction_sets().front();
    const Numbers alone = SeriesRuns(random_times(), {line}, 32, 7, 1, instructions).advance(4000);
    const Numbers among =
        SeriesRuns(random_times(), {line, other, other}, 32, 7, 9, instructions).advance(4000);
    CHECK(std::equal(alone.begin(), alone.end(), among.begin()));
}

TEST_CASE("every instruction set draws the same numbers, but for rounding") {
    const SeriesLine line{{0, 1, 2}, {3, 2, 4}, 0, false};
    const Numbers plain = SeriesRuns(random_times(), {line}, 32, 7, 1, "baseline").advance(100);
    for (const std::string& instructions : instruction_sets()) {
        const Numbers rows =
            SeriesRuns(random_times(), {line}, 32, 7, 1, instructions).advance(100);
        for (std::size_t i = 0; i < rows.size(); ++i) {
            REQUIRE(rows[i] == doctest::Approx(plain[i]).epsilon(1e-4));
        }
    }
}

TEST_SUITE_END();

}  // namespace tandemq::testing
