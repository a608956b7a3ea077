#pragma once

/// A few operations on the compiler's own vector types. Like all kernel code, this is compiled
/// once for each instruction set, in a namespace of that name so that no copy replaces another.

#include <cstring>
#include <type_traits>
#include <utility>

#include "tandemq/base/index.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace tandemq::TANDEMQ_ISA {

#ifdef __AVX512F__
constexpr int vector_bytes = 64;
#elif defined(__AVX2__)
constexpr int vector_bytes = 32;
#else
constexpr int vector_bytes = 16;
#endif

template <class T>
constexpr int native_lanes = vector_bytes / static_cast<int>(sizeof(T));

template <class T, int Lanes>
struct VectorOf {
    typedef T type __attribute__((vector_size(sizeof(T) * Lanes)));  // NOLINT(modernize-use-using)
};

template <class T, int Lanes = native_lanes<T>>
using Vector = typename VectorOf<T, Lanes>::type;

template <class V>
constexpr int lanes_of = static_cast<int>(sizeof(V) / sizeof(V{}[0]));

template <class V, class T>
V load(const T* from) {
    V vector;
    std::memcpy(&vector, from, sizeof vector);
    return vector;
}

/// Loads a float64 vector's worth of either precision.
template <class T>
Vector<double> load_wide(const T* from) {
    // GCC's own conversion goes through two half vectors.
#ifdef __AVX512F__
    if constexpr (std::is_same_v<T, float>) {
        return _mm512_maskz_cvtps_pd(0xFF, _mm256_loadu_ps(from));
    }
#elif defined(__AVX2__)
    if constexpr (std::is_same_v<T, float>) {
        return _mm256_cvtps_pd(_mm_loadu_ps(from));
    }
#endif
    return __builtin_convertvector((load<Vector<T, native_lanes<double>>>(from)), Vector<double>);
}

template <class V, class T>
V broadcast(T value) {
    return value - V{};
}

template <class V>
V min(V a, V b) {
    return a < b ? a : b;
}

template <class V>
V max(V a, V b) {
    return a > b ? a : b;
}

template <class V>
V abs(V a) {
    return max(a, -a);
}

template <class V, int... Lane>
auto lane_numbers(std::integer_sequence<int, Lane...> /*lanes*/) {
    return decltype(V{} < V{}){Lane...};
}

template <class V>
auto lane_numbers() {
    return lane_numbers<V>(std::make_integer_sequence<int, lanes_of<V>>{});
}

/// Lane i of the result is lane from[i], counted round the vector.
template <class V, class Lanes>
V pick(V vector, Lanes from) {
#ifdef __clang__
    V picked{};
    for (int lane = 0; lane < lanes_of<V>; ++lane) {
        picked[lane] = vector[from[lane] & (lanes_of<V> - 1)];
    }
    return picked;
#else
    return __builtin_shuffle(vector, from);
#endif
}

/// Returns a mask of the first `count` lanes. `count` is at most the number of lanes.
template <class V>
auto first_lanes(Index count) {
    const auto numbers = lane_numbers<V>();
    return numbers < static_cast<std::decay_t<decltype(numbers[0])>>(count);
}

/// Lane i of the result is lane from(i) of the two vectors laid end to end.
template <class From, class V, int... Lane>
V shuffle(V a, V b, std::integer_sequence<int, Lane...> /*lanes*/) {
#ifdef __clang__
    return __builtin_shufflevector(a, b, From::lane(Lane)...);
#else
    return __builtin_shuffle(a, b, decltype(V{} < V{}){From::lane(Lane)...});
#endif
}

template <class From, class V>
V shuffle(V a, V b) {
    return shuffle<From>(a, b, std::make_integer_sequence<int, lanes_of<V>>{});
}

/// Within 16 bytes, where shuffles are quickest, a scan's step shifts the lanes up. Beyond that it
/// gives the upper half of each group the last lane of the lower half (Sklansky, 1960).
template <int By, int Lanes, int InSixteenBytes>
struct ScanStep {
    static constexpr int lane(int i) {
        if (By < InSixteenBytes) {
            return i % InSixteenBytes >= By ? Lanes + i - By : i + InSixteenBytes - By;
        }
        return i / By % 2 == 1 ? Lanes + i / By * By - 1 : i;
    }
};

/// Returns the value that each lane combines with in one step of a scan, or `neutral` if it has
/// none.
template <int By, class V>
V scan_step(V vector, V neutral) {
    return shuffle<ScanStep<By, lanes_of<V>, 16 / sizeof(vector[0])>>(neutral, vector);
}

template <int Lanes, int Half>
struct Interleave {
    static constexpr int lane(int i) { return i % 2 * Lanes + Half * Lanes / 2 + i / 2; }
};

/// Transposes a square of two or four vectors in place.
template <class V>
void transpose(V (&rows)[lanes_of<V>]) {
    constexpr int side = lanes_of<V>;
#pragma GCC unroll 2
    for (int round = 1; round < side; round *= 2) {
        V next[side];
#pragma GCC unroll 2
        for (int i = 0; i < side / 2; ++i) {
            next[2 * i] = shuffle<Interleave<side, 0>>(rows[i], rows[i + side / 2]);
            next[2 * i + 1] = shuffle<Interleave<side, 1>>(rows[i], rows[i + side / 2]);
        }
#pragma GCC unroll 4
        for (int i = 0; i < side; ++i) {
            rows[i] = next[i];
        }
    }
}

/// Stores the first `count` lanes, and leaves alone what follows: another thread may own it.
template <class V, class T>
void store_first(T* to, V vector, Index count) {
    [[maybe_unused]] constexpr auto bytes = sizeof(V);
    [[maybe_unused]] const Index words = count * static_cast<Index>(sizeof(T) / 4);
#ifdef __AVX512F__
    const unsigned mask = (1U << words) - 1;
    if constexpr (bytes == 64) {
        _mm512_mask_storeu_ps(to, static_cast<__mmask16>(mask), (__m512)vector);
    } else if constexpr (bytes == 32) {
        _mm256_mask_storeu_ps(to, static_cast<__mmask8>(mask), (__m256)vector);
    } else {
        _mm_mask_storeu_ps(to, static_cast<__mmask8>(mask), (__m128)vector);
    }
#elif defined(__AVX2__)
    auto* words_to = reinterpret_cast<float*>(to);
    if constexpr (bytes == 32) {
        _mm256_maskstore_ps(words_to, (__m256i)first_lanes<Vector<float, 8>>(words),
                            (__m256)vector);
    } else {
        _mm_maskstore_ps(words_to, (__m128i)first_lanes<Vector<float, 4>>(words), (__m128)vector);
    }
#else
    for (int lane = 0; lane < lanes_of<V>; ++lane) {
        if (lane < count) {
            to[lane] = vector[lane];
        }
    }
#endif
}

/// Stands for "all lanes" where a count of lanes is expected, at no cost at run time.
struct Whole {};

template <class V, class T>
void store_first(T* to, V vector, Whole /*count*/) {
    std::memcpy(to, &vector, sizeof vector);
}

/// Returns how many of the `count` lanes in use lie in the part of the vector that starts at lane
/// `first`.
template <int Size>
Index lanes_from(Index count, int first) {
    return min<Index>(max<Index>(count - first, 0), Size);
}

template <int Size>
Whole lanes_from(Whole count, int /*first*/) {
    return count;
}

/// Returns the first `count` lanes of a vector, followed by the remaining lanes of `other`.
template <class V>
V keep_first(V vector, Index count, V other) {
    return first_lanes<V>(count) ? vector : other;
}

template <class V>
V keep_first(V vector, Whole /*count*/, V /*other*/) {
    return vector;
}

/// Loads the values of neighbouring states, which are about to be multiplied by `rate`.
///
/// A lane whose rate is zero, or that is not in use, may hold a value that another thread is
/// writing. It changes no result. ThreadSanitizer cannot know that, so under it those lanes are
/// left unread, and it checks exactly the reads that matter.
template <class V, class T, class Lanes>
V load_neighbours(const T* from, [[maybe_unused]] V rate, [[maybe_unused]] Lanes lanes) {
#ifdef __SANITIZE_THREAD__
    const V used = keep_first(rate, lanes, V{});
    V vector{};
    for (int lane = 0; lane < lanes_of<V>; ++lane) {
        if (used[lane] != 0) {
            vector[lane] = from[lane];
        }
    }
    return vector;
#else
    return load<V>(from);
#endif
}

/// Loads the lanes in use, from an array whose next entries another thread may be writing. The
/// other lanes may hold anything.
template <class V, class T, class Lanes>
V load_first(const T* from, Lanes lanes) {
    return load_neighbours(from, broadcast<V>(T{1}), lanes);
}

/// Calls step(start, lanes in use) for each vector of an array.
template <class V, class Step>
void for_each_vector(Index size, Step step) {
    Index start = 0;
    for (; start + lanes_of<V> <= size; start += lanes_of<V>) {
        step(start, Whole{});
    }
    if (start < size) {
        step(start, size - start);
    }
}

/// Folds the lanes into one number, by halves.
template <class V, class Fold>
double reduce(V vector, Fold fold) {
    if constexpr (lanes_of<V> == 2) {
        return fold(vector[0], vector[1]);
    } else {
        Vector<std::decay_t<decltype(vector[0])>, lanes_of<V> / 2> halves[2];
        std::memcpy(halves, &vector, sizeof vector);
        return reduce(fold(halves[0], halves[1]), fold);
    }
}

template <class V>
double sum_of(V vector) {
    return reduce(vector, [](auto a, auto b) { return a + b; });
}

template <class V>
double least_of(V vector) {
    return reduce(vector, [](auto a, auto b) { return min(a, b); });
}

template <class V>
double most_of(V vector) {
    return reduce(vector, [](auto a, auto b) { return max(a, b); });
}

}  // namespace tandemq::TANDEMQ_ISA
