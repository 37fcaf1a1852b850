// Row-major numbers for the tests of the kernels, which take plain pointers.
#pragma once

#include <vector>

#include "support.hpp"

namespace eigenpanel::testing {

// It starts as random numbers, so that whatever a kernel wrongly reads or writes shows.
struct Table {
  Table(Random& random, Index rows, Index width) : cols(width), cells(rows * width) {
    for (double& cell : cells) cell = 2 * random.uniform() - 1;
  }

  double* data() { return cells.data(); }
  double& operator()(Index i, Index j) { return cells[i * cols + j]; }
  Matrix flat() const { return Eigen::Map<const Matrix>(cells.data(), cells.size(), 1); }

  Index cols;
  std::vector<double> cells;
};

inline double distance(const Table& a, const Table& b) { return distance(a.flat(), b.flat()); }

}  // namespace eigenpanel::testing
