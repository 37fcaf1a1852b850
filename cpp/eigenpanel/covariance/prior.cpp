#include "eigenpanel/covariance/prior.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/covariance/conditional.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::covariance {
namespace {

// The ratios that are tried run evenly in their logarithm, from nearly white to nearly a walk.
constexpr Index kRatios = 20;
constexpr double kLeastRatio = 1e-3, kRatioDecades = 5.5;
// The strengths are the number of periods times these powers of two.
constexpr int kWeakestPower = -14, kStrongestPower = 3;
constexpr double kLeastCoverage = 0.8;    // of a block's periods, for a row to belong to it
constexpr double kUnseenKnown = 1e-20;    // of a known factor's squares, which are one in all
constexpr Index kLeastBlockRowsLeft = 2;  // beside those that the known loadings take

using ByRatio = Eigen::Array<double, kRatios, 1>;
using SeriesByRatio = Eigen::Array<double, kRatios, Eigen::Dynamic>;

ByRatio ratios() {
  ByRatio values;
  for (Index r = 0; r < kRatios; ++r) {
    values[r] = kLeastRatio * std::pow(10, kRatioDecades * r / (kRatios - 1));
  }
  return values;
}

// The filter of walk.hpp for one pattern, with all ratios side by side.
class RestrictedLikelihood {
 public:
  RestrictedLikelihood(const Calendar& calendar, const Cohort& cohort, const ByRatio& ratios) {
    for (Index t = 0; t < cohort.end; ++t) {
      if (!std::binary_search(cohort.hidden.begin(), cohort.hidden.end(), t)) seen_.push_back(t);
    }
    gains_.setZero(kRatios, seen_.size());
    for (Index k = 1; k < gains_.cols(); ++k) {
      const double steps = calendar.times[seen_[k]] - calendar.times[seen_[k - 1]];
      gains_.col(k) = 1 - (1 + gains_.col(k - 1) + steps * ratios).inverse();
    }
    log_det = -(1 - gains_).log().rowwise().sum();
    roots_ = (1 - gains_).sqrt();
    for (Index j = 0; j < calendar.known.cols(); ++j) {
      const ByRatio size = squares(&calendar.known(0, j));
      if (!(size.minCoeff() > kUnseenKnown)) continue;
      known_.push_back(white_.colwise() / size.sqrt());
      log_det += size.log();
    }
  }

  Index degrees() const { return seen_.size() - known_.size(); }

  // Of the whitened series, less its fit by the known factors.
  ByRatio squares(const double* series) {
    ByRatio level = ByRatio::Zero();
    white_.resize(kRatios, seen_.size());
    for (Index k = 0; k < white_.cols(); ++k) {
      const ByRatio surprise = series[seen_[k]] - level;
      level += gains_.col(k) * surprise;
      white_.col(k) = roots_.col(k) * surprise;
    }
    for (const SeriesByRatio& known : known_) {
      const ByRatio along = sum_of_products(known, white_);
      for (Index k = 0; k < white_.cols(); ++k) white_.col(k) -= along * known.col(k);
    }
    return sum_of_products(white_, white_);
  }

  ByRatio log_det;

 private:
  static ByRatio sum_of_products(const SeriesByRatio& a, const SeriesByRatio& b) {
    ByRatio sum = ByRatio::Zero();
    for (Index k = 0; k < a.cols(); ++k) sum += a.col(k) * b.col(k);
    return sum;
  }

  Positions seen_;
  SeriesByRatio gains_, roots_, white_;
  std::vector<SeriesByRatio> known_;
};

Prior choose_target(const Sample& sample, const RowMatrix& residuals, const Execution& execution) {
  const ByRatio tried = ratios();
  const double cells = static_cast<double>(residuals.size()) / sample.cohorts.size();
  const Vector sums = parallel_sum(
      execution, Partition(sample.cohorts.size(), kRatios * cells), 2 * kRatios + 1,
      [&](Span share, Vector& to) {
        for (Index c = share.begin; c < share.end(); ++c) {
          const Span rows = sample.cohorts[c].rows;
          RestrictedLikelihood likelihood(sample.calendar, sample.cohorts[c], tried);
          for (Index i = rows.begin; i < rows.end(); ++i) {
            to.head<kRatios>().array() += sample.weights[i] * likelihood.squares(&residuals(i, 0));
          }
          const double count = sample.weights.segment(rows.begin, rows.size).sum();
          to.segment<kRatios>(kRatios).array() += count * likelihood.log_det;
          to[2 * kRatios] += count * likelihood.degrees();
        }
      });
  const double degrees = sums[2 * kRatios];
  if (!(degrees > 0 && sums.head<kRatios>().minCoeff() > 0)) return {1, 1};  // nothing is left
  Index best = 0;
  (sums.segment<kRatios>(kRatios).array() + degrees * sums.head<kRatios>().array().log())
      .minCoeff(&best);
  return {tried[best], sums[best] / degrees};
}

Index seen_before(const Cohort& cohort, Index end) {
  const auto& hidden = cohort.hidden;
  return end - (std::lower_bound(hidden.begin(), hidden.end(), end) - hidden.begin());
}

bool is_in_block(const Cohort& cohort, Index end) {
  const Index seen = seen_before(cohort, end);
  return seen > seen_before(cohort, end - 1) && seen >= kLeastCoverage * end;
}

// The block has the first so many periods, and as many seen cells as can be.
Index end_of_block(const Sample& sample) {
  Vector cells = Vector::Zero(sample.calendar.periods());
  for (const Cohort& cohort : sample.cohorts) {
    for (Index end = 1; end <= cohort.end; ++end) {
      if (is_in_block(cohort, end)) cells[end - 1] += cohort.rows.size * seen_before(cohort, end);
    }
  }
  Index last = 0;
  cells.maxCoeff(&last);
  return last + 1;
}

// Its rows, with the gaps filled by the target.
RowMatrix block_of(const Sample& sample, const RowMatrix& residuals, const Calendar& calendar,
                   double ratio) {
  const Index end = calendar.periods();
  RowMatrix block = residuals.leftCols(end);
  Positions members;
  for (const Cohort& cohort : sample.cohorts) {
    if (!is_in_block(cohort, end)) continue;
    const Positions gaps(cohort.hidden.begin(),
                         cohort.hidden.begin() + (end - seen_before(cohort, end)));
    if (!gaps.empty()) {
      LowRankConditional(calendar, ratio, Matrix(end, 0), gaps)
          .fill(block.middleRows(cohort.rows.begin, cohort.rows.size));
    }
    for (Index i = cohort.rows.begin; i < cohort.rows.end(); ++i) members.push_back(i);
  }
  block = rows_at_positions<RowMatrix>(block, members);
  centre_rows(rows_at_positions<RowMatrix>(sample.loadings, members),
              rows_at_positions<Matrix>(sample.weights, members), block);
  return block;
}

// With coefficients of variance sigma^2 / strength, y is normal with the covariance
// sigma^2 (I + x x' / strength). The prior of the strength peaks at the number of periods.
double posterior_strength(const RowMatrix& x, const Vector& y, double degrees, double periods,
                          const Execution& execution) {
  const Eigenpairs axes = symmetric_eigen(short_side_gram(x, execution));
  const Eigen::ArrayXd values = axes.values.cwiseMax(0);
  const bool is_tall = x.rows() >= x.cols();
  Eigen::ArrayXd explained =
      transposed_times(axes.vectors, is_tall ? transposed_times(x, y) : y).cwiseAbs2();
  if (!is_tall) explained *= values;
  Eigen::ArrayXd logs(kStrongestPower - kWeakestPower + 1), scores(logs.size());
  for (Index j = 0; j < logs.size(); ++j) {
    const double multiple = std::ldexp(1.0, kWeakestPower + j), strength = multiple * periods;
    const double left = y.squaredNorm() - (explained / (values + strength)).sum();
    logs[j] = std::log(strength);
    scores[j] = -degrees / 2 * std::log(std::max(left, kEpsilon * y.squaredNorm())) -
                (values / strength).log1p().sum() / 2 - std::abs(std::log(multiple));
  }
  const Eigen::ArrayXd chances = (scores - scores.maxCoeff()).exp();
  return std::exp((chances * logs).sum() / chances.sum());
}

}  // namespace

Prior choose_prior(const Sample& sample, const RowMatrix& residuals, Index horizon,
                   const Execution& execution) {
  Prior prior = choose_target(sample, residuals, execution);
  prior.strength = sample.calendar.periods();
  const Index end = end_of_block(sample), first = end - std::clamp<Index>(end / 3, 1, horizon);
  if (first < sample.calendar.known.cols() + 2) return prior;
  const Calendar calendar = sample.calendar.head(end);
  const RowMatrix block = block_of(sample, residuals, calendar, prior.ratio);
  const Index degrees = block.rows() - sample.loadings.cols();
  if (degrees < kLeastBlockRowsLeft) return prior;

  Positions last;
  for (Index t = first; t < end; ++t) last.push_back(t);
  RowMatrix forecast = block;
  LowRankConditional(calendar, prior.ratio, Matrix(end, 0), last).fill(forecast);
  const Vector missed = (block - forecast).rowwise().sum();
  if (!(missed.squaredNorm() > 0)) return prior;
  const RowMatrix earlier =
      whitened_rows(calendar.head(first), prior.ratio, block.leftCols(first)) /
      std::sqrt(prior.variance);
  prior.strength = posterior_strength(earlier, missed, degrees, prior.strength, execution);
  return prior;
}

}  // namespace eigenpanel::covariance
