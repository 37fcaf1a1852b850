#include "eigenpanel/base/instruction_sets.hpp"

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/panel_kernels.hpp"

#if defined(EIGENPANEL_HAS_AVX2) && defined(_MSC_VER)
#include <intrin.h>
#endif

namespace eigenpanel {

extern const Kernels portable_kernels, avx2_kernels;
extern const PanelKernels portable_kernels_for_panels, avx2_kernels_for_panels;
const Kernels* kernels = &portable_kernels;
const PanelKernels* panel_kernels = &portable_kernels_for_panels;

namespace {

std::vector<const Kernels*> runnable_kernels() {
#ifdef EIGENPANEL_HAS_AVX2
#ifdef _MSC_VER
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  const bool os_saves_registers = (basic[2] & (1 << 27)) && (_xgetbv(0) & 6) == 6;
  const bool has_avx2 = os_saves_registers && (basic[2] & (1 << 12)) && (extended[1] & (1 << 5));
#else
  const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
  if (has_avx2) return {&avx2_kernels, &portable_kernels};
#endif
  return {&portable_kernels};
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Kernels* set : runnable_kernels()) names.emplace_back(set->instruction_set);
  return names;
}

void use_instruction_set(const std::string& name) {
  for (const Kernels* set : runnable_kernels()) {
    if (name != set->instruction_set) continue;
    kernels = set;
#ifdef EIGENPANEL_HAS_AVX2
    panel_kernels = set == &avx2_kernels ? &avx2_kernels_for_panels : &portable_kernels_for_panels;
#endif
    return;
  }
  throw InputError("this processor cannot run the instruction set " + name);
}

}  // namespace eigenpanel
