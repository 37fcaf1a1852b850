// Ten criteria for the number of factors, all functions of the eigenvalues of E'E / (NT).
#pragma once

#include <array>
#include <optional>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel::factors {

enum Criterion : int { kIC1, kIC2, kIC3, kPC1, kPC2, kPC3, kBIC3, kED, kER, kGR, kCriterionCount };

struct Criteria {
  Matrix values;  // row k is for k factors; ED's column holds the gaps mu_k - mu_{k+1}
  std::array<std::optional<Index>, kCriterionCount> choices;  // only ED can lack one
  Index edge_limit = 0;       // the most that ED may choose: it needs five eigenvalues beyond
  double edge_threshold = 0;  // the smallest gap that ED takes for a factor
  bool edge_settled = true;
  bool exact = false;  // at most max_factors factors leave no residual
};

// The eigenvalues descend, and those that are mere rounding error are zero.
// A needless factor removes more of the mean square when only a share of the cells is `observed`,
// and the penalties grow to match.
Criteria evaluate_criteria(const Vector& eigenvalues, Index n, Index t, Index max_factors,
                           double observed = 1);

}  // namespace eigenpanel::factors
