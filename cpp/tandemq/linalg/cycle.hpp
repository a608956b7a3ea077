#pragma once

#include <cstddef>

namespace tandemq {

/// The arrays that a cycle needs on each level under the finest.
template <class Real>
struct LevelArrays {
    Real* value;
    Real* rhs;
    Real* residual;
};

/// A multigrid cycle with post-smoothing only, on rhs + A value = a constant. It is the textbook
/// recursion (Trottenberg, Oosterlee and Schueller, Multigrid, 2001), but for the constant: the
/// coarsest level finds it, and the smoothers on the way up take it as given. Levels whose
/// equations have none return zero.
///
/// Level 0 is the finest. `Levels` provides
///
///     coarsest()                                   the number of the last level
///     arrays(level)                                its LevelArrays
///     visits(level)                                1 in a V-cycle, 2 in a W-cycle
///     find_residual(level, value, rhs, residual)   residual = rhs + A value
///     restrict(level, residual, coarse_rhs)        from this level to the next
///     prolong(level, coarse_value, add, value)     from the next level to this
///     smooth(level, value, rhs, constant)
///     solve_coarsest(rhs, value, from_zero)        which returns the constant
///
/// Improves `value`, or with `from_zero` overwrites it. Returns the constant.
template <class Levels, class Real>
double cycle(Levels& levels, std::size_t level, const Real* rhs, Real* value, bool from_zero) {
    if (level == levels.coarsest()) {
        return levels.solve_coarsest(rhs, value, from_zero);
    }
    const Real* residual = rhs;
    if (!from_zero) {
        levels.find_residual(level, value, rhs, levels.arrays(level).residual);
        residual = levels.arrays(level).residual;
    }
    const LevelArrays<Real> coarse = levels.arrays(level + 1);
    levels.restrict(level, residual, coarse.rhs);
    double constant = 0;
    for (int visit = 0; visit < levels.visits(level + 1); ++visit) {
        constant = cycle<Levels, Real>(levels, level + 1, coarse.rhs, coarse.value, visit == 0);
    }
    levels.prolong(level, coarse.value, !from_zero, value);
    levels.smooth(level, value, rhs, constant);
    return constant;
}

}  // namespace tandemq
