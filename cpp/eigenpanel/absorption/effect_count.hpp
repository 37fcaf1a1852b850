// The degrees of freedom that other effects take. The count has no say in what is fitted.
//
// With R1 known loadings, R2 known factors and R estimated factors, the effects of all kinds leave
//   (N - R - R1 - loadings)(T - R - R2) - missing cells - parameters.
// For R = 0, adding `unidentified` makes that the number of cells less the rank of all the effects.
#pragma once

#include <optional>

#include "eigenpanel/absorption/categories.hpp"
#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

// The known factors or the known loadings: the first `powers` powers of the positions, from the
// constant up, and the user's own columns.
struct KnownColumns {
  Matrix basis;  // independent columns with that span, the powers first, of mean square near one
  Index powers = 0;
  IndexVector positions;  // empty for 0, 1, 2, ...
  Matrix own;
};

struct EffectCount {
  Index loadings = 0;    // what the groups of group-by-period effects add to the known loadings
  Index parameters = 0;  // the rest of the rank that the categories add; it can be negative
  // Coefficients of the known factors and loadings that the missing cells leave undetermined, as
  // in a panel of unconnected parts.
  Index unidentified = 0;
  bool is_exact = true;  // otherwise too few degrees of freedom may be left, but never too many
};

// The weights are zero on missing cells; without them there are none.
EffectCount count_effects(const std::vector<CategoryLayout>& sets,
                          const std::optional<ConstRows>& weights, const KnownColumns& factors,
                          const KnownColumns& loadings, const Execution& execution);

}  // namespace eigenpanel
