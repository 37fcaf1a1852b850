#include "eigenpanel/covariance/influence.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/covariance/conditional.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::covariance {
namespace {

// A tilt moves the parameters by about this share of the noise, and that move is found to a share
// kTiltAccuracy. Both errors are then near a thousandth of the influence.
constexpr double kTiltSize = 1e-3, kTiltAccuracy = 1e-3;
constexpr double kCentreTolerance = 1e-8;  // that of the estimate itself
constexpr double kMostLeverage = 0.5;      // beyond it, a first-order correction is no guide

struct Tilted {
  Tilt tilt;
  double epsilon;
  double leverage;  // of a row with typical residuals, in the regressions that the statistic uses
};

class Tilts {
 public:
  Tilts(const Sample& sample, const Likelihood& likelihood, const Parameters& centre,
        Index entities)
      : sample_(sample),
        likelihood_(likelihood),
        expected_(likelihood.expect(centre, true)),
        precision_(precision_of(centre.whitener)),
        row_of_(entities),
        comparisons_(Vector::Zero(precision_.rows())) {
    for (Index i = 0; i < sample.size(); ++i) row_of_[sample.entities[i]] = i;
    for (const Cohort& cohort : sample.cohorts) {
      const double weight = sample.weights.segment(cohort.rows.begin, cohort.rows.size).sum();
      comparisons_.array() += weight;
      for (const Index t : cohort.hidden) comparisons_[t] -= weight;
    }
  }

  const Expectation& expected() const { return expected_; }

  Tilted for_slope(Index k) const {
    const Index slopes = sample_.regressors.size();
    const Index periods = comparisons_.size();
    const double leverage = periods * periods / comparisons_.sum();
    const Vector unit = Vector::Unit(slopes, k);
    const double variance = least_squares(expected_.information, unit)(k, 0);
    const double epsilon = kTiltSize * std::sqrt(comparisons_.sum() / variance);
    const Index size =
        likelihood_.coordinates(sample_.loadings.topRows(0), precision_.topRows(0)).cols();
    return {
        {RowMatrix::Zero(size, size), -epsilon * unit, expected_.information}, epsilon, leverage};
  }

  // A sum of errors a'z changes by d' dP z - d'P dmean, where d = Omega a and z is filled. So its
  // tilt adds epsilon (d z' + z d') to the moments.
  Tilted for_average(const CellAverages& averages, const Positions& cells) const {
    RowMatrix shares = RowMatrix::Zero(sample_.size(), precision_.rows());
    double fewest = kInfinity, leverage = 0;
    for (const Index c : cells) {
      const Index t = averages.periods[c];
      shares(row_of_[averages.entities[c]], t) = averages.shares[c];
      fewest = std::min(fewest, comparisons_[t]);
      leverage += averages.shares[c] * (t + 1) / comparisons_[t];
    }
    Pairs pairs{{}, {}, Vector::Zero(sample_.regressors.size())};
    for (const Cohort& cohort : sample_.cohorts) {
      if (shares.middleRows(cohort.rows.begin, cohort.rows.size).any()) add(cohort, shares, pairs);
    }
    const double epsilon = pairs.size > 0 ? kTiltSize * fewest / pairs.size : 1;
    return {{epsilon * moments_of(pairs), epsilon * pairs.score, expected_.information},
            epsilon,
            leverage};
  }

 private:
  // Rows of (known loadings, series), one after another.
  struct Pairs {
    std::vector<double> left, right;
    Vector score;
    double size = 0;  // the sum of the standard deviations of the a'z
  };

  void add(const Cohort& cohort, const RowMatrix& shares, Pairs& pairs) const {
    const DenseConditional given(precision_, cohort.hidden);
    const Vector diagonal = given.diagonal();
    const Index periods = precision_.rows();
    const auto add_pair = [&](const RowMatrix& left, const ConstRows& loadings,
                              const ConstRows& right) {
      pairs.left.insert(pairs.left.end(), loadings.size(), 0.0);
      pairs.left.insert(pairs.left.end(), left.data(), left.data() + periods);
      pairs.right.insert(pairs.right.end(), loadings.data(), loadings.data() + loadings.size());
      pairs.right.insert(pairs.right.end(), right.data(), right.data() + periods);
    };
    const RowMatrix no_loadings = RowMatrix::Zero(1, sample_.loadings.cols());
    for (Index i = cohort.rows.begin; i < cohort.rows.end(); ++i) {
      if (!shares.row(i).any()) continue;
      RowMatrix d = RowMatrix::Zero(1, periods), a(1, periods);
      const Vector hidden =
          times(given.doubt(), rows_at_positions<Matrix>(shares.row(i).transpose(), cohort.hidden));
      for (Index m = 0; m < hidden.size(); ++m) d(0, cohort.hidden[m]) = hidden[m];
      // A seen cell is predicted without itself, which moves z by -u_t times its own d.
      for (Index t = 0; t < periods; ++t) {
        if (shares(i, t) == 0 || !(diagonal[t] > 0)) continue;
        RowMatrix own = RowMatrix::Zero(1, periods);
        own(0, t) = 1 / diagonal[t];
        given.fill(own);
        const double pull = precision_.row(t).dot(expected_.filled.row(i));
        add_pair(own, no_loadings, RowMatrix(-shares(i, t) * pull * own));
        d += shares(i, t) * own;
      }
      add_pair(d, sample_.loadings.row(i), expected_.filled.row(i));
      multiply(d, precision_, a);
      pairs.size += std::sqrt(std::max(a.row(0).dot(d.row(0)), 0.0));
      for (Index k = 0; k < pairs.score.size(); ++k) {
        pairs.score[k] += a.row(0).dot(sample_.regressors[k].row(i));
      }
    }
  }

  RowMatrix moments_of(const Pairs& pairs) const {
    const Index known = sample_.loadings.cols(), width = known + precision_.rows();
    const auto coordinates = [&](const std::vector<double>& numbers) {
      const ConstRowsMap rows = rows_at(numbers.data(), numbers.size() / width, width, width);
      return likelihood_.coordinates(rows.leftCols(known), rows.rightCols(width - known));
    };
    const RowMatrix left = coordinates(pairs.left), right = coordinates(pairs.right);
    RowMatrix half(left.cols(), left.cols());
    multiply(left.transpose(), right, half);
    return half + half.transpose();
  }

  const Sample& sample_;
  const Likelihood& likelihood_;
  Expectation expected_;
  RowMatrix precision_;
  Positions row_of_;
  Vector comparisons_;  // the weight that is seen in each period
};

}  // namespace

Matrix prediction_influence(const ImputationPanel& panel, const Vector& copies, const Vector& times,
                            const TimeSide& side, const Covariance& covariance,
                            const CellAverages& averages, const Execution& execution) {
  if (covariance.series.size() > 0)
    throw InputError("a long panel's fit has no influence function");
  const NetPanel net(panel, copies, side.beta, execution);
  const Sample sample(panel, net, copies, times, execution);
  const Likelihood likelihood(sample, covariance.prior, execution);
  const TimeSide moved = net.net(side);
  const Parameters centre{{moved.beta, moved.time_effects.transpose()}, covariance.whitener};
  const Tilts tilts(sample, likelihood, centre, copies.size());
  const Expectation& before = tilts.expected();

  const std::vector<Positions> members = averages.members();
  const Index count = members.empty() ? moved.beta.size() : averages.count();
  Matrix influence = Matrix::Zero(copies.size(), members.empty() ? side.beta.size() : count);
  for (Index g = 0; g < count; ++g) {
    const Tilted tilted =
        members.empty() ? tilts.for_slope(g) : tilts.for_average(averages, members[g]);
    Parameters at = centre;
    const bool converged = likelihood.maximise(at, {kCentreTolerance, kTiltAccuracy}, &tilted.tilt);
    const Vector fall = before.likelihood - likelihood.expect(at, false).likelihood;
    auto column = influence.col(members.empty() ? net.free[g] : g);
    for (const Cohort& cohort : sample.cohorts) {
      const double cells = times.size() - cohort.hidden.size();
      for (Index i = cohort.rows.begin; i < cohort.rows.end(); ++i) {
        const double weight = sample.weights[i];
        const double leverage = weight * tilted.leverage * (1 + before.squares[i]) / cells;
        column[sample.entities[i]] =
            weight * fall[i] / tilted.epsilon / (1 - std::min(leverage, kMostLeverage));
      }
    }
    if (!converged) column.setConstant(std::nan(""));
  }
  return influence;
}

}  // namespace eigenpanel::covariance
