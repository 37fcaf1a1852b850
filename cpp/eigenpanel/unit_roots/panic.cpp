#include "eigenpanel/unit_roots/panic.hpp"

#include <algorithm>
#include <cmath>
#include <map>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// The noise of simulation adds up over the series that share the draws.
constexpr Index kDrawsPerSeries = 100, kFewestDraws = 400;

// For the series of one pattern of gaps.
class OwnPart {
 public:
  OwnPart(const double* like, const Matrix& steps) {
    for (Index t = 0; t < steps.rows(); ++t) {
      if (!std::isnan(like[t])) cells_.push_back(t);
    }
    const Index count = std::max<Index>(cells_.size(), 1) - 1;
    spanned_.resize(count, steps.cols());
    Matrix single = Matrix::Zero(count, steps.cols());
    for (Index r = 0; r < count; ++r) {
      const Index length = cells_[r + 1] - cells_[r];
      spanned_.row(r) = steps.middleRows(cells_[r] + 1, length).colwise().sum();
      if (length == 1 && !spanned_.row(r).hasNaN()) single.row(r) = spanned_.row(r);
    }
    to_loadings_.resize(steps.cols(), count);
    if (steps.cols() > 0)
      to_loadings_ = least_squares(inner_product(single, single), single.transpose());
  }

  // A change across a gap counts too, since leaving it out would add a permanent shock.
  void remove_factors(double* y) const {
    Vector changes(spanned_.rows());
    for (Index r = 0; r < changes.size(); ++r) changes[r] = y[cells_[r + 1]] - y[cells_[r]];
    if (spanned_.size() > 0) changes -= times(spanned_, times(to_loadings_, changes));
    double level = 0;
    for (Index r = 0; r < changes.size(); ++r) {
      y[cells_[r + 1]] = level += std::isnan(changes[r]) ? 0 : changes[r];
    }
    if (!cells_.empty()) y[cells_[0]] = std::nan("");
  }

 private:
  std::vector<Index> cells_;
  Matrix spanned_, to_loadings_;  // the factors' change between two cells; the regression on it
};

std::vector<std::vector<Index>> rows_by_gaps(const ConstRows& y) {
  std::map<std::vector<bool>, std::vector<Index>> by_pattern;
  std::vector<bool> pattern(y.cols());
  for (Index i = 0; i < y.rows(); ++i) {
    for (Index t = 0; t < y.cols(); ++t) pattern[t] = std::isnan(y(i, t));
    by_pattern[pattern].push_back(i);
  }
  std::vector<std::vector<Index>> groups;
  for (auto& [_, members] : by_pattern) groups.push_back(std::move(members));
  return groups;
}

}  // namespace

PanicStatistics panic_statistics(const ConstRows& y, const Matrix& steps,
                                 const PanicOptions& options, const Execution& execution) {
  const Index periods = y.cols();
  const Vector unknown = Vector::Constant(y.rows(), std::nan(""));
  PanicStatistics found{unknown, unknown, unknown};
  const DickeyFuller fresh(deterministic_terms(periods, options.terms), options.regression, true);
  Index drawn = 0;
  for (const std::vector<Index>& members : rows_by_gaps(y)) {
    const double* like = y.row(members[0]).data();
    const OwnPart own(like, steps);
    const Index size = members.size();
    const Index draws =
        std::max({kFewestDraws, kDrawsPerSeries * size, options.draws * size / y.rows()});
    Vector all(size + draws);
    parallel_for(execution, Partition(all.size(), 50.0 * periods), [&](Span span) {
      DickeyFuller regression = fresh;
      Vector series(periods);
      for (Index j = span.begin; j < span.end(); ++j) {
        Random random = stream_of(options.seed, drawn + j);
        if (j < size) series = y.row(members[j]);
        if (j >= size) draw_walk(random, like, periods, series.data());
        own.remove_factors(series.data());
        all[j] = regression.statistic(series.data());
      }
    });
    drawn += all.size();
    double *null = all.data() + size, *end = all.data() + all.size();
    end = std::remove_if(null, end, [](double value) { return std::isnan(value); });
    if (end == null) continue;
    std::sort(null, end);
    const double expected = all.segment(size, end - null).mean();
    for (Index j = 0; j < size; ++j) {
      if (std::isnan(all[j])) continue;
      found.statistics[members[j]] = all[j], found.expected[members[j]] = expected;
      found.pvalues[members[j]] =
          (std::upper_bound(null, end, all[j]) - null + 0.5) / (end - null + 1);
    }
  }
  return found;
}

}  // namespace eigenpanel
