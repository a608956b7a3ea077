// The gain of prices that may change at any moment. A controller who counts the ticks that have
// passed earns no more than that, and one who knows those to come earns no less. Steps are
// shortened until the two nearly agree.

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "tandemq/periodic/search.hpp"

namespace tandemq {
namespace {

constexpr struct {
    /// On the first steps, which are whole slots, each controller's gain is bounded to this share
    /// of itself.
    double first_share = 3e-4;
    /// After that it is bounded to this share of the gap that is expected between the two.
    double share_of_gap = 0.4;
    /// The values from which both start are found to this share of the tolerance.
    double share_of_start = 0.1;
    /// The last steps aim at a gap of this share of the tolerance.
    double aim = 0.6;
    /// The gap is in proportion to the coarseness only roughly, which limits each refinement.
    double least_factor = 1e-3;
} optimizing;

}  // namespace

class PeriodicSolver::Optimizer {
public:
    Optimizer(PeriodicSolver& solver, const PriceChoices& choices, const Goal& goal,
              const bool* selling)
        : solver_(solver),
          tol_(goal.tol),
          search_(solver, goal),
          chooser_(solver.context_, solver.chains_[0], choices, selling) {
        search_.on_pass = [this](bool is_lowest) {
            const Chooser::Range range = chooser_.take_range();
            solver_.range_ = is_lowest ? range : solver_.range_;
        };
        for (std::size_t slot = 0; slot < solver.slots(); ++slot) {
            const Offer most = chooser_.largest(slot);
            const Policy busiest{{&most.price, 0}, {&most.rate, 0}};
            paces_.push_back(solver.follow(slot, busiest, 0, Direction::forward));
            mesh_.push_back({{solver.slots_[slot].length}});
        }
    }

    Outcome run() && {
        double share = std::max(optimizing.first_share, optimizing.share_of_gap * tol_);
        while (!search_.is_over && !search_.out_of_time(least_ticks())) {
            const Search::Change above = settle(Scheme::foreseeing, share);
            if (search_.is_over) {
                break;
            }
            const Search::Change below = settle(Scheme::counting, share);
            if (!search_.is_over) {
                share = plan(above, below, share);
            }
        }
        return search_.outcome;
    }

private:
    /// Chooses the next mesh, and returns the share of the gain to which it must be solved.
    double plan(const Search::Change& above, const Search::Change& below, double share) {
        const double gap = above.middle - below.middle;
        const double doubt = (above.span + below.span) / 2;
        const double error = above.error + below.error;
        const double size = std::max(std::abs(above.middle), std::abs(below.middle));
        const double allowed = tol_ * size;
        if (error > allowed / 2 && std::max(gap, doubt) <= 2 * error) {
            search_.outcome.status = Status::rounding;
            search_.is_over = true;
            return share;
        }
        if (gap < doubt || gap + error < optimizing.aim * allowed) {  // this mesh may yet serve
            resumes_ = true;
            return std::min(share, doubt / size) / 4;
        }
        resumes_ = false;
        if (start_.empty()) {
            begin_survey();
            return optimizing.share_of_gap * gap / size;
        }
        is_surveying_ = false;
        const double factor = std::clamp(optimizing.aim * std::max(allowed, error) / gap,
                                         optimizing.least_factor, 0.5);
        refine(mesh_, factor);
        return optimizing.share_of_gap * std::max(factor * gap / size, tol_);
    }

    /// Finds values near the optimum's, so that one pass can serve for each later bound.
    void begin_survey() {
        settle(Scheme::runge_kutta, optimizing.share_of_start * tol_);
        start_ = Buffer<double>(solver_.states_);
        spare_ = Buffer<double>(solver_.states_);
        std::copy(solver_.values_.begin(), solver_.values_.end(), start_.data());
        for (std::size_t slot = 0; slot < mesh_.size(); ++slot) {
            mesh_[slot] = pieces_to_survey(solver_.slots_[slot].length, paces_[slot].rate);
        }
        is_surveying_ = true;
    }

    Search::Change settle(Scheme scheme, double share) {
        const Buffer<double>& values = solver_.values_;
        Buffer<double>& own = reached_[scheme == Scheme::foreseeing ? 0 : 1];
        if (const Buffer<double>& from = resumes_ ? own : start_; !from.empty()) {
            std::copy(from.begin(), from.end(), values.data());
        }
        const auto proves = scheme == Scheme::foreseeing ? Search::Proves::upper
                            : scheme == Scheme::counting ? Search::Proves::lower
                                                         : Search::Proves::nothing;
        const auto crossing = [&](std::size_t slot, double centre, double allowed) {
            return cross(slot, centre, allowed, scheme);
        };
        const Search::Change last = search_.settle(crossing, proves, share);
        if (own.empty()) {
            own = Buffer<double>(solver_.states_);
        }
        std::copy(values.begin(), values.end(), own.data());
        return last;
    }

    double cross(std::size_t slot, double centre, double allowed, Scheme scheme) {
        constexpr double nothing = 0;
        solver_.follow(slot, {{&nothing, 0}, {&nothing, 0}}, centre, Direction::forward);
        const SlotChain::Pace pace{paces_[slot].rate, paces_[slot].reward + std::abs(centre),
                                   centre};
        const SlotChain::Choose choose = [&](const double* values) {
            return chooser_.best(slot, solver_.worths_[solver_.slots_[slot].chain], values);
        };
        const Buffer<double>& moving = solver_.moving_;
        const auto mean = [&] {
            return std::reduce(moving.begin(), moving.end()) / static_cast<double>(moving.size());
        };
        const bool surveys = is_surveying_ && scheme == Scheme::counting;
        if (scheme == Scheme::counting) {
            std::fill(solver_.middles_[slot].begin(), solver_.middles_[slot].end(), 0.0);
        }
        double error = 0;
        for (Piece& piece : mesh_[slot]) {
            if (surveys) {
                std::copy(moving.begin(), moving.end(), spare_.data());
                solver_.cross(slot, piece, pace, allowed, choose, Scheme::foreseeing);
                piece.gap = mean();
                std::copy(spare_.begin(), spare_.end(), moving.data());
            }
            error += solver_.cross(slot, piece, pace, allowed, choose, scheme);
            piece.gap -= surveys ? mean() : 0;
        }
        return error;
    }

    /// Returns fewer ticks than a pass of each controller takes.
    [[nodiscard]] double least_ticks() const {
        double sum = 0;
        for (std::size_t slot = 0; slot < mesh_.size(); ++slot) {
            for (const Piece& piece : mesh_[slot]) {
                const Steps steps(piece, paces_[slot].rate);
                sum += 2 * steps.count * (steps.ticks + 4 * std::sqrt(steps.ticks));
            }
        }
        return sum;
    }

    PeriodicSolver& solver_;
    double tol_;
    Search search_;
    Chooser chooser_;
    std::vector<SlotChain::Pace> paces_;
    Mesh mesh_;
    Buffer<double> start_;
    Buffer<double> spare_;
    std::array<Buffer<double>, 2> reached_;  // each controller's last values
    bool resumes_ = false;                   // whether the mesh is the same as it was for those
    bool is_surveying_ = false;
};

Outcome PeriodicSolver::optimize(const PriceChoices& choices, const Goal& goal,
                                 const bool* selling) {
    return Optimizer(*this, choices, goal, selling).run();
}

}  // namespace tandemq
