// The rank of additive effects in floating point, for known factors and loadings whose relations
// with the categories hold only up to rounding, such as that of t / 10 with the dummies of age.
#pragma once

#include <optional>

#include "eigenpanel/absorption/categories.hpp"
#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

using ObservedCells = Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// Of a column whose root mean square is about one: a direction with less than this is rounding.
inline constexpr double kRoundingOfKnown = 1e-9;

// Of the dummies, each entity's own copy of `series` and each period's own copy of `traits`, on the
// observed cells. Nothing, if the dense matrix that this takes would be too large.
std::optional<Index> numerical_rank(const std::vector<Categories>& sets,
                                    const ObservedCells& observed, const Matrix& series,
                                    const Matrix& traits, const Execution& execution);

}  // namespace eigenpanel
