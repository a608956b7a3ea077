#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "tandemq/methods/method.hpp"
#include "tandemq/model/line.hpp"
#include "tandemq/multigrid/plan.hpp"
#include "tandemq/runtime/context.hpp"

namespace tandemq {

enum class Kind : std::uint8_t { automatic, gauss_seidel, multigrid, direct };
enum class Task : std::uint8_t { values, law };

/// Throws std::invalid_argument for an unknown name.
Kind kind_named(const std::string& name);
const char* name_of(Kind kind);

struct Rung {
    Kind kind;
    Plan plan;  ///< for methods other than multigrid, only `monotone` and `patience` count
};

/// The methods to try on a line, each when the one before has stalled.
struct Ladder {
    std::vector<Rung> rungs;
    /// After this many multigrid cycles in all, elimination would have been cheaper: go to it.
    double cycles;
};

/// Leaves out every rung but the first that needs more than `memory` bytes of workspace.
Ladder make_ladder(const Line& line, Kind kind, Task task, double memory);

double workspace_bytes(const Box& box, const Rung& rung, Task task);

std::unique_ptr<Method> make_method(Context& context, const Line& line, const Rung& rung);

}  // namespace tandemq
