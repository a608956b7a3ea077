#pragma once

/// Uniform and exponential numbers, which need neither Python nor a block of memory. Up to
/// rounding, they are those of NumPy's `default_rng(SeedSequence(seed, spawn_key=place))`.

#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

namespace simulator {

/// The 256 layers of equal area under the exponential density (Marsaglia and Tsang's ziggurat).
struct Ziggurat {
    static constexpr long double edge = 7.6971174701310497140446280481L;  ///< where the tail begins

    Ziggurat() {
        constexpr long double unit = 0x1p53L;
        const long double area = (edge + 1) * std::exp(-edge);
        layers[0] = {static_cast<std::int64_t>(edge / (edge + 1) * unit),
                     static_cast<double>((edge + 1) / unit)};
        heights[0] = 1;
        long double width = edge;
        for (int layer = 255; layer > 0; --layer) {
            const long double above = layer > 1 ? -std::log(area / width + std::exp(-width)) : 0;
            layers[layer] = {static_cast<std::int64_t>(above / width * unit),
                             static_cast<double>(width / unit)};
            heights[layer] = static_cast<double>(std::exp(-width));
            width = above;
        }
    }

    struct Layer {
        std::int64_t inside;  ///< A point short of this many steps is under the density for sure.
        double step;
    };
    std::array<Layer, 256> layers{};
    std::array<double, 256> heights{};
};

inline const Ziggurat ziggurat;

/// O'Neill's PCG64.
class Generator {
public:
    /// The words are the seed's, padded to four, and then the place's. They are hashed into a pool
    /// of four, from which the state is hashed in turn.
    void seed(const std::vector<std::uint32_t>& words) {
        std::uint32_t key = 0x43b0d7e5;
        std::uint32_t factor = 0x931e8875;
        const auto hash = [&](std::uint32_t word) {
            word ^= key;
            key *= factor;
            word *= key;
            return word ^ (word >> 16);
        };
        std::array<std::uint32_t, 4> pool{};
        for (std::size_t k = 0; k < 4; ++k) {
            pool[k] = hash(words[k]);
        }
        for (std::size_t from = 0; from < words.size(); ++from) {
            for (std::size_t to = 0; to < 4; ++to) {
                if (to != from) {
                    const std::uint32_t word = hash(from < 4 ? pool[from] : words[from]);
                    const std::uint32_t mixed = 0xca01f9dd * pool[to] - 0x4973f715 * word;
                    pool[to] = mixed ^ (mixed >> 16);
                }
            }
        }
        key = 0x8b51f9dd;
        factor = 0x58f38ded;
        std::array<Wide, 2> halves{};
        for (std::size_t k = 0; k < 8; ++k) {
            halves[k / 4] |= Wide{hash(pool[k % 4])} << (32 * ((k + 2) % 4));
        }
        increment_ = halves[1] << 1 | 1;
        state_ = halves[0] + increment_;
        bits();
    }

    double uniform() { return static_cast<double>(bits() >> 11) * 0x1p-53; }

    double exponential() {
        const std::uint64_t drawn = bits();
        const std::size_t layer = (drawn >> 3) & 255;
        const auto steps = static_cast<std::int64_t>(drawn >> 11);
        const double x = static_cast<double>(steps) * ziggurat.layers[layer].step;
        return steps < ziggurat.layers[layer].inside ? x : near_the_curve(layer, x);
    }

private:
    __extension__ using Wide = unsigned __int128;

    std::uint64_t bits() {
        state_ = state_ * (Wide{0x2360ed051fc65da4} << 64 | 0x4385df649fccf645) + increment_;
        const auto folded = static_cast<std::uint64_t>(state_ >> 64 ^ state_);
        const auto turn = static_cast<unsigned>(state_ >> 122);
        return folded >> turn | folded << (-turn & 63);
    }

    [[gnu::noinline]] double near_the_curve(std::size_t layer, double x) {
        if (layer == 0) {
            return static_cast<double>(Ziggurat::edge) - std::log1p(-uniform());
        }
        const double low = ziggurat.heights[layer];
        const double y = (ziggurat.heights[layer - 1] - low) * uniform() + low;
        return y < std::exp(-x) ? x : exponential();
    }

    Wide state_;
    Wide increment_;
};

}  // namespace simulator
