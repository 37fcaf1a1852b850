// Choosing the kernels that this processor can run.
#pragma once

#include <string>
#include <vector>

namespace eigenpanel {

// Those that were built and that the processor has, fastest first.
std::vector<std::string> instruction_sets();

// Until this is called, the portable kernels serve. No other thread may be in the core.
void use_instruction_set(const std::string& name);

}  // namespace eigenpanel
