#pragma once

namespace tandemq {

/// One way to set up the multigrid solver. mdp/stages.cpp has those in use, with their reasons.
struct MultigridSettings {
    /// The cycle runs in float64, or else in float32, which moves half the bytes.
    bool float64;
    /// The cycle projects across one long count, in place of using coarser chains: see
    /// two_levels.hpp.
    bool projects;
    /// Without coarse levels, GCR is preconditioned by sweeps alone.
    bool coarse_levels;
    /// If this is false, only the long axes are halved, which is called semicoarsening.
    bool halve_short_axes;
    /// The coarse rates lose this share of the flow, from 0 to 1/4: see `coarsen`.
    double thinning;
    /// The cycle is a W, or else a V, which is slower when all is well but overshoots less.
    bool w_cycle;
    /// If this is set, descending sweeps always come before the rising ones.
    bool symmetric;
    /// Each level gets this many sweeps in each direction.
    int sweeps;
    /// If the sweeps go both ways, this many of the descending ones rise instead.
    int lean;
    /// GCR keeps this many directions, each of which takes two vectors.
    int directions;
    /// It leaves this many of them unused until a policy has needed more than two rounds.
    int spare_directions;
    /// GCR may start anew this often on one policy, if its directions do not suffice.
    int restarts;
    /// Unless this is zero, the solver gives up after so many useless rounds of GCR in a row.
    int patience;

    /// Returns the cost of a cycle, as a multiple of one in float32 with four sweeps. Cycles in
    /// float64 also sweep both ways, and have more directions.
    [[nodiscard]] double cost() const { return (float64 ? 3.0 : 1.0) * sweeps / 4; }
};

}  // namespace tandemq
