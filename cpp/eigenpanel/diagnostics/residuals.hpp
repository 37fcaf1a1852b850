// A fit's residuals as the checks of the errors read them, with any pattern of missing cells.
#pragma once

#include <functional>
#include <optional>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

struct ResidualPanel {
  ConstRows residuals;               // NaN on missing cells
  std::optional<ConstRows> weights;  // none if all observed cells count alike
  Matrix removed;                    // periods x the series on which each entity has coefficients

  Index entities() const { return residuals.rows(); }
  Index periods() const { return residuals.cols(); }
};

// One entity's weighted residuals, e = M error.
struct EntityResiduals {
  Vector values;              // zero on missing cells
  Vector roots;               // of the weights, and zero on missing cells
  Matrix basis;               // orthonormal columns for what M removes
  double observed = 0;        // periods
  bool has_new_basis = true;  // or else the same as for the entity before

  double rank() const { return observed - basis.cols(); }
};

// Visits those of `entities` whose residuals are not zero by construction.
void for_each_entity(const ResidualPanel& panel, Span entities,
                     const std::function<void(Index, const EntityResiduals&)>& visit);

}  // namespace eigenpanel
