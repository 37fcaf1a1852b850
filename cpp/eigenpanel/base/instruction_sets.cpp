#include "eigenpanel/base/instruction_sets.hpp"

#include <array>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/panel_kernels.hpp"

#if defined(EIGENPANEL_HAS_AVX2) && defined(_MSC_VER)
#include <intrin.h>
#elif defined(EIGENPANEL_HAS_AVX2)
#include <cpuid.h>
#endif

namespace eigenpanel {

extern const Kernels portable_kernels, avx2_kernels;
extern const PanelKernels portable_kernels_for_panels, avx2_kernels_for_panels;
const Kernels* kernels = &portable_kernels;
const PanelKernels* panel_kernels = &portable_kernels_for_panels;

namespace {

#ifdef EIGENPANEL_HAS_AVX2
// The processor is asked directly, since not every linker has __builtin_cpu_supports.
std::array<unsigned, 4> cpuid(unsigned leaf) {
  std::array<unsigned, 4> registers{};
#ifdef _MSC_VER
  __cpuidex(reinterpret_cast<int*>(registers.data()), leaf, 0);
#else
  __cpuid_count(leaf, 0, registers[0], registers[1], registers[2], registers[3]);
#endif
  return registers;
}

bool has_avx2_and_fma() {
  constexpr unsigned kFmaAndSavedState = 1u << 12 | 1u << 27, kAvx2 = 1u << 5, kWideRegisters = 6;
  if (cpuid(0)[0] < 7 || (cpuid(1)[2] & kFmaAndSavedState) != kFmaAndSavedState) return false;
#ifdef _MSC_VER
  const auto saved = _xgetbv(0);
#else
  unsigned saved, high;
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
#endif
  return (saved & kWideRegisters) == kWideRegisters && (cpuid(7)[1] & kAvx2);
}
#endif

std::vector<const Kernels*> runnable_kernels() {
#ifdef EIGENPANEL_HAS_AVX2
  if (has_avx2_and_fma()) return {&avx2_kernels, &portable_kernels};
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
