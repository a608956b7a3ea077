#include "tandemq/periodic/mesh.hpp"

#include <algorithm>
#include <cmath>

namespace tandemq {
namespace {

constexpr struct {
    /// Short steps are cheapest for their accuracy with about this many ticks in each.
    double ticks_a_step = 4;
    double ticks_a_surveyed_step = 16;
    /// A mean over all states may miss those that matter. So each piece's gap counts as at least
    /// this share of the mean, per unit time.
    double least_gap = 0.03;
} meshing;

}  // namespace

Steps::Steps(const Piece& piece, double least_rate) {
    const double longest =
        std::max(std::sqrt(meshing.ticks_a_step * piece.coarseness), piece.coarseness * least_rate);
    count = std::max(std::round(piece.length / longest), 1.0);
    rate = std::max(least_rate, piece.length / count / piece.coarseness);
    ticks = rate * (piece.length / count);
}

std::vector<Piece> pieces_to_survey(double length, double least_rate) {
    const double step = std::min(meshing.ticks_a_surveyed_step / least_rate, length);
    std::vector<Piece> pieces;
    for (double done = 0; done < length;) {
        const double wanted = std::max(done, step);
        const bool is_last = done + 1.5 * wanted > length;
        pieces.push_back({is_last ? length - done : wanted, step / least_rate});
        done = is_last ? length : done + wanted;
    }
    return pieces;
}

// The work per unit time goes as the inverse root of the coarseness. It is least, for a given sum
// of the gaps, if the coarseness goes as the gap per unit of time and coarseness to the power -2/3.
void refine(Mesh& mesh, double factor) {
    const auto sum = [&mesh](auto term) {
        double total = 0;
        for (std::vector<Piece>& pieces : mesh) {
            for (Piece& piece : pieces) {
                total += term(piece);
            }
        }
        return total;
    };
    const double period = sum([](const Piece& piece) { return piece.length; });
    const double measured = sum([](const Piece& piece) { return std::abs(piece.gap); });
    const double gaps = sum([&](Piece& piece) {
        const double share = measured > 0 ? std::abs(piece.gap) / measured : 0;
        return piece.gap = std::max(share, meshing.least_gap * piece.length / period);
    });
    const auto change = [](const Piece& piece) {
        return std::pow(piece.gap / piece.length, -2.0 / 3) / std::cbrt(piece.coarseness);
    };
    const double scale =
        factor * gaps / sum([&](const Piece& piece) { return piece.gap * change(piece); });
    sum([&](Piece& piece) {
        const double own = std::min(scale * change(piece), 1.0);
        piece.coarseness *= own;
        return piece.gap *= own;
    });
}

}  // namespace tandemq
