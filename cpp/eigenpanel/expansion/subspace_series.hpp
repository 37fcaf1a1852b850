// The power series of the leading right singular subspace of Y = U S V' + sum_i x_i P_i, in the
// scalars x_i. Every other expansion follows from it, and it needs only thin matrices.
//
// Write the subspace as the span of W, with V'W = I and Y'Y W = W Lambda. For a vector of powers n,
// let H_n be the coefficient of x^n in Y W, and e_i a unit vector. Matching powers gives
//
//   H_0 = U S,     H_n = sum_i P_i W_{n - e_i},     B_n = sum_i P_i' H_{n - e_i},
//   Lambda_n = S U'H_n + V'B_n,
//   W_n = [(I - V V') B_n - sum_{0 < j < n} W_j Lambda_{n - j}] S^-2.
#pragma once

#include <vector>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel {

// The factor side expands Y, and the loading side expands Y'.
enum class SeriesSide { kFactors, kLoadings };

struct SeriesDirection {
  ConstRows matrix;
  Index power;  // the highest that is wanted
};

// Coefficients for every n up to the directions' powers, the first direction's running fastest.
// With one direction, the position is the order.
struct SubspaceSeries {
  std::vector<Matrix> basis;  // W_n
  Vector traces;              // tr Lambda_n: the series of the sum of the leading eigenvalues
};

SubspaceSeries expand_subspace(const Svd& base, const std::vector<SeriesDirection>& directions,
                               SeriesSide side, const Execution& execution);

}  // namespace eigenpanel
