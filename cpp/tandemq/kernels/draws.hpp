#pragma once

/// Random times, with a replication in each lane of a vector.
///
/// Every job takes a fixed count of numbers from its stream, and any more from a fork of it. So no
/// lane depends on another, and streams with one seed stay in step although their rates differ.
/// The times are float32, and the functions here are accurate to a few of its roundings.

#include <cstdint>
#include <cstring>

#include "tandemq/kernels/lanes.hpp"
#include "tandemq/kernels/simd.hpp"

namespace tandemq::TANDEMQ_ISA {
namespace draws {

using Reals = Vector<float>;
using Bits = Vector<std::uint32_t>;
using Integers = Vector<std::int32_t>;

constexpr int width = lanes_of<Reals>;
constexpr float log_of_two = 0.693147181F;

inline Reals to_reals(Integers whole) { return __builtin_convertvector(whole, Reals); }

/// Returns whether a < b in any lane.
inline bool any_below(Reals a, Reals b) {
#ifdef __AVX512F__
    return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ) != 0;
#elif defined(__AVX2__)
    return _mm256_movemask_ps((__m256)(a < b)) != 0;
#else
    const auto halves = (Vector<std::uint64_t>)(a < b);
    return (halves[0] | halves[1]) != 0;
#endif
}

/// Returns log((1 + z) / (1 - z)) by its series, for |z| < 0.18.
inline Reals log_of_ratio(Reals z) {
    const Reals s = z * z;
    return z * (2.0F + s * (2.0F / 3 + s * (2.0F / 5 + s * (2.0F / 7 + s * (2.0F / 9)))));
}

/// Returns the logarithm of a positive x, as that of a power of 2 times a number near 1.
inline Reals log(Reals x) {
    const auto root_of_half = (Integers)broadcast<Reals>(0.707106781F);
    const Integers power = ((Integers)x - root_of_half) >> 23;
    const auto rest = (Reals)((Bits)x - ((Bits)power << 23));
    return to_reals(power) * log_of_two + log_of_ratio((rest - 1.0F) / (rest + 1.0F));
}

/// Returns e^x for x < 88. It gives no less than e^-80, which keeps denormals out.
inline Reals exp(Reals x) {
    x = max(x, broadcast<Reals>(-80.0F));
    const Integers biased = __builtin_convertvector(x * (1 / log_of_two) + 127.5F, Integers);
    const Reals r = x - to_reals(biased - 127) * log_of_two;
    const Reals high = 1.0F / 24 + r * (1.0F / 120 + r * (1.0F / 720 + r * (1.0F / 5040)));
    return (1.0F + r * (1.0F + r * (0.5F + r * (1.0F / 6 + r * high)))) * (Reals)(biased << 23);
}

/// Returns 1 / sqrt(x) by Newton's method, from a guess that halves the exponent.
inline Reals inverse_root(Reals x) {
    auto y = (Reals)(0x5F3759DF - ((Integers)x >> 1));
    for (int step = 0; step < 3; ++step) {
        y *= 1.5F - 0.5F * x * y * y;
    }
    return y;
}

class Random {
public:
    Random(const RandomState& state, int first_lane) {
        for (int i = 0; i < 4; ++i) {
            words_[i] = load<Bits>(state.words[i].lane + first_lane);
        }
    }

    void save(RandomState& state, int first_lane) const {
        for (int i = 0; i < 4; ++i) {
            store_first(state.words[i].lane + first_lane, words_[i], Whole{});
        }
    }

    /// Returns a generator at an unrelated point of the cycle, and leaves this one as it is.
    [[nodiscard]] Random fork() const {
        Random other = *this;
        for (Bits& word : other.words_) {
            // This is the last step of MurmurHash3, which maps words one to one.
            word = (word ^ (word >> 16)) * 0x85EBCA6BU;
            word = (word ^ (word >> 13)) * 0xC2B2AE35U;
            word ^= word >> 16;
        }
        return other;
    }

    Bits bits() {
        auto& [a, b, c, d] = words_;
        const Bits result = rotate(a + d, 7) + a;
        const Bits shifted = b << 9;
        c ^= a;
        d ^= b;
        b ^= c;
        a ^= d;
        c ^= shifted;
        d = rotate(d, 11);
        return result;
    }

    /// Returns the lower end of one of the 2^31 cells of the unit interval.
    Reals cell() { return to_reals((Integers)(bits() >> 1)) * cell_width; }

    /// Returns a uniform number in (0, 1].
    Reals uniform() { return cell() + cell_width / 2; }

    /// Returns a positive exponential number with mean 1.
    Reals exponential() { return 1e-30F - log(uniform()); }

    /// Returns a standard normal number, by Box and Muller's method.
    Reals normal() {
        const Reals square = 2.0F * exponential();
        const Reals angle = (uniform() - 0.5F) * 3.14159265F;
        const Reals s = angle * angle;
        const Reals high = 1.0F / 5040 - s * (1.0F / 362880 - s * (1.0F / 39916800.0F));
        const Reals sine = angle * (1.0F - s * (1.0F / 6 - s * (1.0F / 120 - s * high)));
        return square * inverse_root(square) * sine;
    }

    static constexpr float cell_width = 0x1p-31F;

private:
    static Bits rotate(Bits word, int by) { return (word << by) | (word >> (32 - by)); }

    Bits words_[4];
};

inline Reals coxian(Random& random, const float* p, Index count) {
    Reals time = random.exponential() * p[0];
    if (count > 2) {
        const Reals lot = random.uniform();
        for (Index i = 2; i < count; i += 2) {
            time += lot <= p[i + 1] ? random.exponential() * p[i] : Reals{};
        }
    }
    return time;
}

/// Makes one trial of Marsaglia and Tsang's method for the shape d + 1/3. A rejection gives 0.
inline Reals try_gamma(Random& random, Reals d) {
    const Reals x = random.normal();
    const Reals root = max(1.0F + x * inverse_root(9.0F * d), broadcast<Reals>(1e-10F));
    const Reals v = root * root * root;
    const Reals excess = 0.5F * x * x + d * (1.0F - v + log(v));
    return random.exponential() + excess > 0.0F ? d * v : Reals{};
}

inline Reals gamma(Random& random, const float* p) {
    // A shape below 1 is raised by 1, and a power of a uniform number makes up for that.
    const bool is_raised = p[1] < 1;
    auto d = broadcast<Reals>(p[1] + (is_raised ? 2.0F : -1.0F) / 3);
    if (p[2] > 0) {
        d = random.uniform() < p[2] ? d - 1.0F : d;
    }
    Reals time = try_gamma(random, d);
    for (Random more = random.fork(); any_below(time, broadcast<Reals>(1e-35F));) {
        const Reals again = try_gamma(more, d);
        time = time > 0.0F ? time : again;
    }
    return p[0] * (is_raised ? time * exp(random.exponential() * (-1 / p[1])) : time);
}

inline Reals observed(Random& random, const float* values, Index count) {
    const Bits lots = random.bits();
    Reals time{};
    for (int lane = 0; lane < width; ++lane) {
        time[lane] = values[(lots[lane] * static_cast<std::uint64_t>(count)) >> 32U];
    }
    return time;
}

/// Sets or adds to float64 numbers, with a multiple of each lane of a vector.
template <bool Adds>
void widen(double* to, Reals vector, double factor) {
    float narrow[width];
    std::memcpy(narrow, &vector, sizeof vector);
    for (int lane = 0; lane < width; lane += native_lanes<double>) {
        Vector<double> wide = load_wide(narrow + lane) * factor;
        if constexpr (Adds) {
            wide += load<Vector<double>>(to + lane);
        }
        store_first(to + lane, wide, Whole{});
    }
}

/// Returns the length of a job's repairs, in units of their mean, and counts its failures.
///
/// The failures are the points of a Poisson process of rate 1 that lie below `exposure`. The first
/// is at -log(1 - u), where u is uniform in the given cell, so that the rarest chance is resolved.
inline Reals repairs(Random random, Reals cell, Reals exposure, Reals& failures) {
    const Reals u = min(cell + random.uniform() * Random::cell_width, broadcast<Reals>(1 - 6e-8F));
    Reals point = u < 0.25F ? log_of_ratio(u / (2.0F - u)) : -log(1.0F - u);
    Reals length{};
    do {
        const Integers fails = point < exposure;
        const Reals repair = random.exponential();
        length += fails ? repair : Reals{};
        failures -= to_reals(fails);
        point += random.exponential();
    } while (any_below(point, exposure));
    return length;
}

template <class Draw>
[[gnu::flatten]] void fill(TimeStream& stream, int jobs, Draw draw) {
    const double scale = stream.scale;
    const float hazard = stream.hazard;
    for (int first = 0; first < replication_lanes; first += width) {
        Random for_work(stream.for_work, first);
        Random for_failures(stream.for_failures, first);
        Reals total{};
        Reals failures{};
        for (int job = 0; job < jobs; ++job) {
            double* time = stream.times[job].lane + first;
            const Reals work = draw(for_work);
            total += work;
            widen<false>(time, work, scale);
            if (hazard > 0) {
                // Since -log(1 - u) >= u, most jobs are cleared without a logarithm.
                const Reals cell = for_failures.cell();
                const Reals exposure = work * hazard;
                if (any_below(cell, exposure)) {
                    const Reals length = repairs(for_failures.fork(), cell, exposure, failures);
                    widen<true>(time, length, stream.repair_time);
                }
            }
        }
        for_work.save(stream.for_work, first);
        for_failures.save(stream.for_failures, first);
        widen<true>(stream.total_work.lane + first, total, scale);
        widen<true>(stream.total_failures.lane + first, failures, 1);
    }
}

}  // namespace draws

inline void draw_times(TimeStream& stream, int jobs) {
    using draws::Random;
    const float* p = stream.parameters;
    const Index count = stream.parameter_count;
    const auto fill = [&](auto draw) { draws::fill(stream, jobs, draw); };
    switch (stream.family) {
        case Family::constant:
            return fill([](Random& /*random*/) { return broadcast<draws::Reals>(1.0F); });
        case Family::coxian:
            return fill([=](Random& random) { return draws::coxian(random, p, count); });
        case Family::gamma:
            return fill([=](Random& random) { return draws::gamma(random, p); });
        case Family::lognormal:
            return fill([=](Random& random) { return draws::exp(p[0] + p[1] * random.normal()); });
        case Family::weibull:
            return fill([=](Random& random) {
                return draws::exp(p[0] + p[1] * draws::log(random.exponential()));
            });
        case Family::uniform:
            return fill([=](Random& random) { return p[0] + p[1] * random.uniform(); });
        case Family::observed:
            return fill([=](Random& random) { return draws::observed(random, p, count); });
    }
}

}  // namespace tandemq::TANDEMQ_ISA
