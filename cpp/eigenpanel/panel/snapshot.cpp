#include "eigenpanel/panel/snapshot.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {

bool copy_and_check(const double* from, double* to, Index size, const Execution& execution) {
  // Shares of several huge pages, so that two threads seldom fault on the same one.
  const Partition partition(size, 0.25, 1024);
  const Vector total = parallel_sum(execution, partition, 1, [&](Span span, Vector& failures) {
    failures[0] += !kernels->copy_and_check(from + span.begin, to + span.begin, span.size);
  });
  return total[0] == 0;
}

bool spread_missing(Rows variables, bool* observed) {
  const Index cells = variables.cols();
  // Adding NaN, or zero, marks a cell without a branch that could not be predicted.
  constexpr Index kSpan = 512;
  const double marks[] = {std::nan(""), 0};
  Eigen::RowVectorXd mark(kSpan), largest = Eigen::RowVectorXd::Zero(kSpan);
  for (Index first = 0; first < cells; first += kSpan) {
    const Index span = std::min(kSpan, cells - first);
    for (Index c = 0; c < span; ++c) mark[c] = marks[observed[first + c]];
    for (Index j = 0; j < variables.rows(); ++j) {
      const double* values = &variables(j, first);
      for (Index c = 0; c < span; ++c) {
        const double size = std::abs(values[c]), before = largest[c];
        largest[c] = size > before ? size : before;  // NaN is not larger
        mark[c] += 0 * size;
      }
    }
    if (largest.maxCoeff() == kInfinity) return true;
    for (Index j = 0; j < variables.rows(); ++j)
      variables.row(j).segment(first, span) += mark.head(span);
    for (Index c = 0; c < span; ++c) observed[first + c] = mark[c] == 0;
  }
  return false;
}

}  // namespace eigenpanel
