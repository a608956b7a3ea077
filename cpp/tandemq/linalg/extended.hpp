#pragma once

#include <cfloat>
#include <cmath>
#include <cstdint>

namespace tandemq {

/// A number that is never negative, with the digits of a long double and an exponent that cannot
/// overflow or underflow. It has no subtraction, which elimination by GTH does not need.
/// Bytes that are all zero are the number zero.
class Extended {
public:
    /// One operation is off by at most this share of its result.
    static constexpr double rounding = static_cast<double>(LDBL_EPSILON) / 2;

    Extended() = default;
    Extended(double value) : Extended(value, 0) {}  // NOLINT(*-explicit-*): it is a number

    explicit operator double() const {
        if (digits_ == 0 || power_ < -reach) {
            return 0;
        }
        const int power = power_ > reach ? reach : static_cast<int>(power_);
        return static_cast<double>(std::ldexp(digits_, bits * power));
    }

    friend Extended operator*(Extended a, Extended b) {
        return {a.digits_ * b.digits_, a.power_ + b.power_};
    }

    friend Extended operator/(Extended a, Extended b) {
        return {a.digits_ / b.digits_, a.power_ - b.power_};
    }

    friend Extended operator+(Extended a, Extended b) {
        const Extended large = a > b ? a : b;
        const Extended small = a > b ? b : a;
        if (small.power_ == large.power_) {
            return {large.digits_ + small.digits_, large.power_};
        }
        // If the powers differ by two or more, the smaller number is far under the larger's last
        // digit.
        const bool counts = small.power_ + 1 == large.power_;
        return counts ? Extended(large.digits_ + small.digits_ / radix, large.power_) : large;
    }

    friend bool operator>(Extended a, Extended b) {
        const bool by_digits = a.power_ == b.power_ || a.digits_ == 0 || b.digits_ == 0;
        return by_digits ? a.digits_ > b.digits_ : a.power_ > b.power_;
    }

    Extended& operator+=(Extended other) { return *this = *this + other; }
    Extended& operator*=(Extended other) { return *this = *this * other; }

private:
    // The value is digits x radix^power, with digits zero or from 1 up to the radix.
    static constexpr int bits = 256;
    static constexpr long double radix = 0x1p256L;
    // No double lies beyond this power of the radix.
    static constexpr int reach = 6;

    Extended(long double digits, std::int64_t power) : digits_(digits), power_(power) {
        for (; digits_ >= radix && std::isfinite(digits_); ++power_) {
            digits_ /= radix;
        }
        for (; digits_ < 1 && digits_ > 0; --power_) {
            digits_ *= radix;
        }
    }

    long double digits_ = 0;
    std::int64_t power_ = 0;
};

}  // namespace tandemq
