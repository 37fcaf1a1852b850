// The matrix types of the core. A panel is entities x periods, row-major, as NumPy holds it.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>

#include "eigenpanel/base/kernels.hpp"

namespace eigenpanel {

using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using IndexVector = Eigen::Matrix<std::int64_t, Eigen::Dynamic, 1>;

// Views of row-major storage. The transpose of a Matrix binds to them without a copy.
using Rows = Eigen::Ref<RowMatrix>;
using ConstRows = Eigen::Ref<const RowMatrix>;
using RowsMap = Eigen::Map<RowMatrix, 0, Eigen::OuterStride<>>;
using ConstRowsMap = Eigen::Map<const RowMatrix, 0, Eigen::OuterStride<>>;

inline RowsMap rows_at(double* data, Index rows, Index cols, Index stride) {
  return {data, rows, cols, Eigen::OuterStride<>(stride)};
}
inline ConstRowsMap rows_at(const double* data, Index rows, Index cols, Index stride) {
  return {data, rows, cols, Eigen::OuterStride<>(stride)};
}

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace eigenpanel
