#include "eigenpanel/covariance/likelihood.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/covariance/conditional.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::covariance {
namespace {

// Relative, on the change in the time effects. It holds those of a period that no entity informs.
constexpr double kEffectRidge = 1e-12;

Vector packed(const Parameters& at) {
  Vector x(at.mean.slopes.size() + at.mean.effects.size() + at.whitener.size());
  x << at.mean.slopes, at.mean.effects.reshaped<Eigen::RowMajor>(),
      at.whitener.reshaped<Eigen::RowMajor>();
  return x;
}

void unpack(const Vector& x, Parameters& to) {
  const Index slopes = to.mean.slopes.size(), effects = to.mean.effects.size();
  to.mean.slopes = x.head(slopes);
  std::copy_n(x.data() + slopes, effects, to.mean.effects.data());
  std::copy_n(x.data() + slopes + effects, to.whitener.size(), to.whitener.data());
}

// Those of some rows, as one row.
ConstRowsMap cells_of(const RowMatrix& m, Index first, Index count) {
  return rows_at(&m(first, 0), 1, count * m.cols(), count * m.cols());
}

Index gaps_of(const Cohort& cohort, Index periods) {
  return cohort.hidden.size() - (periods - cohort.end);
}

// Adds the cohorts' weighted covariances of their gaps, in the coordinates of the innovations.
void add_doubts(const Sample& sample, const Expectation& expected, Span cohorts,
                const RowMatrix& innovations, Rows moments) {
  Positions gaps, place(innovations.cols(), -1);
  for (Index c = cohorts.begin; c < cohorts.end(); ++c) {
    for (Index m = 0; m < expected.doubts[c].rows(); ++m) {
      const Index t = sample.cohorts[c].hidden[m];
      if (place[t] < 0) place[t] = gaps.size(), gaps.push_back(t);
    }
  }
  if (gaps.empty()) return;
  RowMatrix sum = RowMatrix::Zero(gaps.size(), gaps.size()), half(gaps.size(), innovations.rows());
  for (Index c = cohorts.begin; c < cohorts.end(); ++c) {
    const auto& [rows, hidden, end] = sample.cohorts[c];
    const Matrix& own = expected.doubts[c];
    const double weight = sample.weights.segment(rows.begin, rows.size).sum();
    for (Index a = 0; a < own.rows(); ++a) {
      for (Index b = 0; b < own.rows(); ++b)
        sum(place[hidden[a]], place[hidden[b]]) += weight * own(b, a);
    }
  }
  const auto columns = rows_at_positions<RowMatrix>(innovations.transpose(), gaps);
  multiply(sum, columns, half);
  multiply(columns.transpose(), half, moments, Update::kAdd);
}

}  // namespace

RowMatrix precision_of(const RowMatrix& whitener) {
  RowMatrix precision = RowMatrix::Zero(whitener.cols(), whitener.cols());
  add_column_gram(whitener, precision);
  mirror_lower(precision);
  return precision;
}

Likelihood::Likelihood(const Sample& sample, const Prior& prior, const Execution& execution)
    : sample_(sample),
      prior_(prior),
      execution_(execution),
      target_(innovations_of(sample.calendar, prior.ratio)) {
  target_.rows /= std::sqrt(prior.variance);
}

Index Likelihood::innovations_before(Index period) const {
  const Positions& periods = target_.periods;
  return std::lower_bound(periods.begin(), periods.end(), period) - periods.begin();
}

RowMatrix Likelihood::coordinates(const ConstRows& loadings, const ConstRows& series) const {
  RowMatrix both(series.rows(), loadings.cols() + target_.rows.rows());
  both.leftCols(loadings.cols()) = loadings;
  const RowMatrix turned = target_.rows.transpose();
  parallel_for(execution_, Partition(series.rows(), turned.size()), [&](Span rows) {
    multiply(series.middleRows(rows.begin, rows.size), turned,
             both.block(rows.begin, loadings.cols(), rows.size, turned.cols()));
  });
  return both;
}

Expectation Likelihood::expect(const Parameters& at, bool with_information) const {
  const Index periods = sample_.calendar.periods(), slopes = sample_.regressors.size();
  const RowMatrix precision = precision_of(at.whitener);
  double log_det = 0;
  for (Index k = 0; k < at.whitener.rows(); ++k) {
    log_det += 2 * std::log(std::abs(at.whitener(k, target_.periods[k])));
  }
  Expectation found{sample_.residuals(at.mean),
                    Vector(sample_.size()),
                    Vector(sample_.size()),
                    {},
                    {},
                    std::vector<Matrix>(sample_.cohorts.size())};
  // For each cohort, the regressors' products with the residuals and then with one another.
  Matrix products = Matrix::Zero(slopes * (1 + slopes), sample_.cohorts.size());
  for_each_cohort(sample_.cohorts, precision.size(), execution_, [&](Index c) {
    const Cohort& cohort = sample_.cohorts[c];
    const Index first = cohort.rows.begin, count = cohort.rows.size;
    const DenseConditional given(precision, cohort.hidden);
    const auto add_products = [&](Index j, RowMatrix pulls) {
      for (Index i = 0; i < count; ++i) pulls.row(i) *= sample_.weights[first + i];
      for (Index k = 0; k < slopes; ++k) {
        multiply_transposed(cells_of(pulls, 0, count),
                            cells_of(sample_.regressors[k], first, count),
                            rows_at(&products(j * slopes + k, c), 1, 1, 1));
      }
    };
    RowMatrix pulls = given.fill(found.filled.middleRows(first, count));
    for (Index i = first; i < first + count; ++i) {
      found.squares[i] = pulls.row(i - first).dot(found.filled.row(i));
      found.likelihood[i] = (log_det - given.log_det_hidden() - found.squares[i]) / 2;
    }
    add_products(0, std::move(pulls));
    for (Index j = 0; j < slopes && with_information; ++j) {
      RowMatrix x = sample_.regressors[j].middleRows(first, count);
      add_products(1 + j, given.fill(x));
    }
    found.doubts[c] =
        given.doubt().topLeftCorner(gaps_of(cohort, periods), gaps_of(cohort, periods));
  });
  const Vector sums = products.rowwise().sum();
  found.score = sums.head(slopes);
  found.information = sums.tail(slopes * slopes).reshaped(slopes, slopes);
  return found;
}

// Row k turns the coordinates into the scaled residual of the k-th regression. It is a row of the
// inverse root of the moments of those rows that reach so far, which are added from the last period
// back.
RowMatrix Likelihood::regress_periods(const Expectation& expected, const Tilt* tilt) const {
  const Index known = sample_.loadings.cols(), count = target_.rows.rows();
  RowMatrix rows = coordinates(sample_.loadings, expected.filled);
  for (Index i = 0; i < rows.rows(); ++i) rows.row(i) *= std::sqrt(sample_.weights[i]);
  RowMatrix moments = tilt ? tilt->moments : RowMatrix::Zero(known + count, known + count);
  moments.diagonal().tail(count).array() += prior_.strength;
  for (Index j = 0; j < known; ++j)
    moments(j, j) += kEffectRidge * rows.col(j).squaredNorm() + 1e-300;
  const auto reach = [&](Index c) {
    return c < Index(sample_.cohorts.size()) ? innovations_before(sample_.cohorts[c].end) : 0;
  };
  RowMatrix found = RowMatrix::Zero(count, known + count);
  for (Index end = count, c = 0, taken = 0; end > 0;) {
    execution_.poll();
    const Index first = c, before = taken, size = known + end;
    while (reach(c) == end) taken = sample_.cohorts[c++].rows.end();
    add_column_gram(rows.block(before, 0, taken - before, size), moments.topLeftCorner(size, size));
    add_doubts(sample_, expected, {first, c - first}, target_.rows,
               moments.bottomRightCorner(count, count));
    const Index begin = reach(c);
    const std::optional<Matrix> lower = cholesky(moments.topLeftCorner(size, size));
    if (!lower) throw EstimationError("the series' moments are singular; rescale the data");
    const double degrees =
        std::max(sample_.weights.head(taken).sum() - known, 0.0) + prior_.strength;
    found.block(begin, 0, end - begin, size) =
        std::sqrt(degrees) *
        solve_lower_transposed(*lower, Matrix::Identity(size, size).rightCols(end - begin))
            .transpose();
    end = begin;
  }
  return found;
}

Parameters Likelihood::next(const Parameters& at, Matrix& information, const Tilt* tilt) const {
  const Index known = sample_.loadings.cols();
  const Expectation expected = expect(at, information.size() == 0);
  if (information.size() == 0) information = expected.information;
  const RowMatrix regressions = regress_periods(expected, tilt);
  Parameters better = at;
  multiply(regressions.rightCols(regressions.rows()), target_.rows, better.whitener);
  // The time effects move until the regressions need no intercepts.
  const Matrix shifts = solve_lower(
      rows_at_positions<Matrix>(better.whitener.transpose(), target_.periods).transpose(),
      regressions.leftCols(known));
  for (Index k = 0; k < shifts.rows(); ++k) {
    better.mean.effects.col(target_.periods[k]) -= shifts.row(k).transpose();
  }
  better.mean.slopes +=
      least_squares(information, tilt ? Vector(expected.score + tilt->score) : expected.score);
  return better;
}

Vector Likelihood::scales(const Parameters& at) const {
  const double noise = std::sqrt(prior_.variance * (1 + prior_.ratio));
  Parameters each = at;
  for (Index k = 0; k < each.mean.slopes.size(); ++k) {
    each.mean.slopes[k] = sample_.regressors[k].norm() / std::sqrt(sample_.outcome.size()) / noise;
  }
  for (Index j = 0; j < each.mean.effects.rows(); ++j) {
    each.mean.effects.row(j).setConstant(sample_.loadings.col(j).norm() /
                                         std::sqrt(sample_.size()) / noise);
  }
  for (Index k = 0; k < each.whitener.rows(); ++k) {
    each.whitener.row(k).setConstant(1 / at.whitener.row(k).norm());
  }
  return packed(each);
}

bool Likelihood::maximise(Parameters& at, const FixedPointLimits& limits, const Tilt* tilt) const {
  const Index periods = sample_.calendar.periods();
  const auto has_gaps = [&](const Cohort& cohort) { return gaps_of(cohort, periods) > 0; };
  if (!tilt) {  // a tilt starts near its end, and is judged by its first step
    Matrix at_start;
    at = next(at, at_start, nullptr);
    if (sample_.regressors.empty() &&
        std::none_of(sample_.cohorts.begin(), sample_.cohorts.end(), has_gaps)) {
      return true;
    }
  }
  Matrix information = tilt ? tilt->information : Matrix();
  const auto round = [&](const Vector& x) {
    unpack(x, at);
    return packed(next(at, information, tilt));
  };
  const FixedPoint found = find_fixed_point(round, packed(at), scales(at), limits);
  unpack(found.x, at);
  return found.converged;
}

}  // namespace eigenpanel::covariance
