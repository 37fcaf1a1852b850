// Where a balanced panel lives. Estimation only ever asks it for sums over entities, so the panel
// may be in memory, or in blocks on disk or on other machines.
#pragma once

#include <optional>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/inference/options.hpp"
#include "eigenpanel/panel/block.hpp"
#include "eigenpanel/profile/factor_fit.hpp"

namespace eigenpanel {

// A request for one kind of sum. Members that the kind does not use stay empty.
struct Pass {
  enum class Kind { kLoadingProducts, kMoments, kPeriodGram, kEntityGram, kFactors, kInference };
  Kind kind;
  Transform transform = {};
  FactorFit fit = {};
  InferenceOptions options = {};
};

// One block's share of the sum.
Vector run_pass(const Pass& pass, const PanelBlock& block, const Execution& execution);

struct PanelSource {
  Index variables = 0, entities = 0, periods = 0, loading_count = 0;
  // The whole panel, if it is in memory. Otherwise `sum_blocks` adds up `run_pass` over its blocks.
  std::optional<PanelBlock> whole;
  std::function<Vector(const Pass&)> sum_blocks;

  static PanelSource of(const PanelBlock& b) {
    return {b.variables, b.entities, b.periods, b.loading_count, b, nullptr};
  }
  Vector sum(const Pass& pass, const Execution& execution) const {
    return whole ? run_pass(pass, *whole, execution) : sum_blocks(pass);
  }
};

// The transform that removes the known effects and mixes nothing.
Transform removal_of_effects(const PanelSource& source, const Matrix& known_factors,
                             const Execution& execution);

// Writes all variables after that transform, laid out as the block is.
void write_without_effects(const PanelBlock& block, const Matrix& known_factors, double* to,
                           const Execution& execution);

}  // namespace eigenpanel
