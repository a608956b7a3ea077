#include <stdexcept>

#include "tandemq/kernels/kernels.hpp"

namespace tandemq {

extern const KernelSet baseline_kernels;
#ifdef TANDEMQ_X86
extern const KernelSet avx2_kernels;
extern const KernelSet avx512_kernels;
#endif

namespace {

struct InstructionSet {
    const char* name;
    const KernelSet* kernels;
};

std::vector<InstructionSet> available() {
    std::vector<InstructionSet> choices;
#ifdef TANDEMQ_X86
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq")) {
        choices.push_back({"avx512", &avx512_kernels});
    }
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        choices.push_back({"avx2", &avx2_kernels});
    }
#endif
    choices.push_back({"baseline", &baseline_kernels});
    return choices;
}

}  // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const InstructionSet& choice : available()) {
        names.emplace_back(choice.name);
    }
    return names;
}

const KernelSet& kernels_for(const std::string& instruction_set) {
    for (const InstructionSet& choice : available()) {
        if (instruction_set == choice.name) {
            return *choice.kernels;
        }
    }
    throw std::invalid_argument("this processor has no instruction set " + instruction_set);
}

}  // namespace tandemq
