#pragma once

namespace tandemq {

/// One way to set up the multigrid solver.
struct Plan {
    const char* name;
    /// Whether policies are kept monotone for as long as that helps: see `falling_worth`.
    bool monotone;
    bool w_cycle;     ///< or a V-cycle, which is slower when all is well but overshoots less
    bool symmetric;   ///< whether descending sweeps always come before the rising ones
    bool wide;        ///< corrections in float64, not float32
    bool coarse;      ///< whether there are coarse levels at all
    bool short_axes;  ///< whether short axes are halved along with the long ones
    double thinning;  ///< from 0 to 1/4: see `coarsen`
    int sweeps;
    int directions;  ///< of the Krylov solver
    int restarts;    ///< the most in one step of policy iteration
    int patience;    ///< cycles in which the bounds must come twice as close

    /// Of a cycle, as a multiple of the cheapest plan's.
    [[nodiscard]] double cost() const { return (wide ? 3.0 : 1.0) * sweeps / 4; }
};

}  // namespace tandemq
