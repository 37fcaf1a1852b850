// Principal components of wide data, in which rows are periods and columns are series.
#pragma once

#include <utility>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/linalg/decompositions.hpp"

namespace eigenpanel::factors {

// data = means + scales * values. Missing cells stay NaN and count in neither moment.
struct Standardized {
  RowMatrix values;
  Vector means, scales;
};
// Without `scale` the scales are one.
Standardized standardize(const ConstRows& data, bool scale);

// z is about factors loadings', with factors'factors / T = I and the strongest first. The largest
// loading on each factor is positive.
struct Components {
  Matrix factors, loadings;
};
// These throw InputError when z has a rank below `count`.
Components components_of(const Svd& svd_of_z, Index count);
Components principal_components(const ConstRows& z, Index count, const Execution& execution);
// The same, with the count + 1 largest eigenvalues of z'z / (NT).
std::pair<Components, Vector> components_and_eigenvalues(const ConstRows& z, Index count,
                                                         const Execution& execution);

// All min(N, T) eigenvalues of z'z / (NT). The first `accurate` of them keep their digits however
// far the largest dwarfs them. Those that are rounding error are zero.
Vector spectrum(const ConstRows& z, Index accurate, const Execution& execution);

// z - factors loadings'.
RowMatrix residuals_of(const ConstRows& z, const Matrix& factors, const Matrix& loadings);

// Each column's sum of squares over the cells that are not missing.
Vector column_squares(const ConstRows& z);

// Each row's regression on the loadings, over the cells that it has; NaN if those are too few.
// `ridge` is empty, or has a penalty for the square of each factor.
Matrix project_rows(const ConstRows& z, const Matrix& loadings, const Vector& ridge,
                    const Execution& execution);

}  // namespace eigenpanel::factors
