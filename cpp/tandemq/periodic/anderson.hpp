#pragma once

#include <functional>
#include <vector>

#include "tandemq/base/buffer.hpp"
#include "tandemq/kernels/context.hpp"

namespace tandemq {

/// Finds a fixed point of a map by Anderson's acceleration (1965). Each iterate is the combination
/// of the last few images whose residual would be least if the map were linear.
///
/// Where that makes little progress, as it does if one period hardly mixes the chain, the map is
/// applied several times between combinations. In the limit this is plain iteration.
class Anderson {
public:
    Anderson(Context& context, Index size);

    static double bytes(Index size);

    struct Residual {
        double size;  ///< in any norm, for each application of the map
        bool is_final;
    };

    /// The function applies the map `times` times to the iterate, and writes the change.
    using Map = std::function<Residual(int times, double* change)>;

    /// Improves x until a residual is final, and leaves that one's image in x. Returns false if it
    /// stalls first.
    bool settle(double* x, const Map& map);

    /// Returns the largest ratio yet of a change in the iterate to that in its residual. It
    /// estimates how much larger an iterate's error is than its residual.
    [[nodiscard]] double amplification() const { return amplification_; }
    /// Returns whether that estimate rests on any change.
    [[nodiscard]] bool has_learned() const { return amplification_ > 1; }

private:
    /// A change in the residual, of length 1, and the change in the image that came with it.
    struct Secant {
        Buffer<double> residual;
        Buffer<double> image;
    };

    void add_secant(const double* image);
    void add(double factor, const double* term, double* out) const;
    [[nodiscard]] double dot(const double* a, const double* b) const;

    Context& context_;
    Index size_;
    Buffer<double> residual_;
    Buffer<double> best_;  // the image of the iterate with the least residual
    Secant last_;          // the last residual and image themselves
    std::vector<Secant> secants_;
    std::size_t known_ = 0;  // the first so many secants are in use, the oldest first
    double amplification_ = 1;
};

}  // namespace tandemq
