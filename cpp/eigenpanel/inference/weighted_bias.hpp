// The three bias terms with weights and missing cells; docs/unbalanced.md derives them.
#pragma once

#include "eigenpanel/inference/options.hpp"

namespace eigenpanel {

// A regression for each row of a matrix on one basis, whose first `rank` rows are estimated.
struct RowRegressions {
  const RowMatrix& weights;
  const RowMatrix& weighted_residuals;  // w e
  const RowMatrix& basis;
  const RowMatrix& inverses;  // G_i, the inverse of each row's Gram matrix
  Index rank;
};

// With entities as rows, the u for which a1_k = sum_is u_is X_k,is.
RowMatrix dynamic_bias_weights(const RowRegressions& rows, const InferenceOptions& options);

// The q for which the term is sum_rs q_rs B_k,rs, where B_k holds each column's coefficients of
// regressor k on the estimated row factors. With entities as rows this is a3, and with periods as
// rows and no serial bandwidth it is a2.
RowMatrix variance_bias_weights(const RowRegressions& rows, const InferenceOptions& options);

}  // namespace eigenpanel
