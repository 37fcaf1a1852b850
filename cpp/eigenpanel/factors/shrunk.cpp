#include "eigenpanel/factors/shrunk.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/factors/ridge_regressions.hpp"
#include "eigenpanel/factors/shrinkage.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::factors {
namespace {

// S under these shares of the sum of z^2 is too small to be had by subtraction, and is rounding.
constexpr double kSubtractionReach = 1e-4, kExactFit = 1e-26;
// Moves are measured against the noise, or against this share of the data if that is more.
constexpr double kLeastNoise = 1e-6;
constexpr double kLeastStrength = 1e-8;  // of |F_r|^2, from which a factor can still recover
// A factor that grows faster than this in a round has not settled, however small it still is.
constexpr double kSettledGrowth = 1.001;
constexpr double kScreeningTolerance = 1e-3;  // enough to rank the starts
constexpr double kRoundingOfLogQ = 1e-11;
constexpr double kStrideFactor = 4;  // by which the longest extrapolation grows or falls
constexpr Index kSpectralSteps = 8, kSpectralExtras = 3;
constexpr std::uint64_t kSeed = 1;

// The parameters of the shorter side, with the best ones of the longer side for them.
struct Point {
  Matrix shorter, longer;
  double s = 0, log_q = kInfinity;
};

// The singular value decomposition of a b', for thin a and b.
Svd svd_of_product(const Matrix& a, const Matrix& b) {
  const Svd of_b = thin_svd(b);
  Svd svd = thin_svd(product(a, columns_scaled(of_b.right, of_b.values)));
  svd.right = product(of_b.left, svd.right);
  return svd;
}

// Moves the factors' means into those of the series, which can only lower the penalty.
void centre_factors(Matrix& by_series, Matrix& by_period) {
  const Index rank = by_period.cols();
  for (Index r = 0; r < rank; ++r) {
    const double mean = by_period.col(r).mean();
    by_period.col(r).array() -= mean;
    by_series.col(rank) += mean * by_series.col(r);
  }
}

class ShrunkProblem {
 public:
  ShrunkProblem(const ConstRows& z, Index rank, const Execution& execution)
      : cells_(z),
        execution_(execution),
        rank_(rank),
        long_side_(z.cols() >= z.rows() ? Side::kSeries : Side::kPeriods),
        short_side_(opposite(long_side_)),
        shrinkage_(Shrinkage::of(cells_.count() / z.size(), cells_.size(short_side_))) {}

  Point at(Matrix shorter) const {
    const Matrix ridge = shrinkage_.ridge * Matrix::Identity(rank_, rank_);
    SideFit fit = regress_side(cells_, long_side_, shorter, ridge, execution_);
    Point point{std::move(shorter), std::move(fit.parameters), cells_.squares() - fit.explained};
    if (point.s < kSubtractionReach * cells_.squares()) {
      const auto [by_series, by_period] = sides(point.shorter, point.longer);
      point.s = cells_.squared_error(by_series, with_ones(by_period), execution_) +
                shrinkage_.ridge * point.longer.leftCols(rank_).squaredNorm();
    }
    point.s = std::max(point.s, kExactFit * cells_.squares());
    const Vector singular_values = thin_svd(point.shorter.leftCols(rank_)).values;
    point.log_q =
        std::log(point.s) + shrinkage_.power * singular_values.array().square().log1p().sum();
    return point;
  }

  // The logarithm is concave, so with v = c N S / n at this point, whatever lowers
  // S + v log det(I + F'F) lowers Q. So in turn does whatever lowers S + v tr(F A F'), with
  // A = (I + F'F)^-1 at this point: a ridge regression for each row of F.
  Point next(const Point& point) const {
    execution_.poll();
    const Svd f = thin_svd(point.shorter.leftCols(rank_));
    const Vector weights = shrinkage_.power * point.s / (1 + f.values.array().square());
    const Matrix ridge = product(columns_scaled(f.right, weights), f.right.transpose());
    Matrix longer = point.longer;
    Matrix shorter = regress_side(cells_, short_side_, longer, ridge, execution_).parameters;
    const auto [by_series, by_period] = sides(shorter, longer);
    centre_factors(by_series, by_period);
    const Svd common = svd_of_product(longer.leftCols(rank_), shorter.leftCols(rank_));
    shorter.leftCols(rank_) =
        columns_scaled(common.right, strengths(common.values, point.s).cwiseSqrt());
    return at(std::move(shorter));
  }

  // Q ignores rotations. These are the parameters of `point`, turned to lie nearest to `target`'s.
  Matrix aligned(const Point& point, const Point& target) const {
    Matrix shorter = point.shorter;
    const Svd svd =
        thin_svd(inner_product(shorter.leftCols(rank_), target.shorter.leftCols(rank_)));
    shorter.leftCols(rank_) =
        product(shorter.leftCols(rank_), product(svd.left, svd.right.transpose()));
    return shorter;
  }

  // A step in the shorter side's parameters, with each column scaled to the root mean square of
  // its effect on the fit, over the noise.
  Matrix effect_of(const Matrix& step, const Point& point) const {
    Vector scales = Vector::Ones(step.cols());
    for (Index r = 0; r < rank_; ++r) {
      scales[r] = point.longer.col(r).norm() / std::sqrt(point.longer.rows());
    }
    const double s = std::max(point.s, kLeastNoise * kLeastNoise * cells_.squares());
    return columns_scaled(step, scales / std::sqrt(step.rows() * s / cells_.count()));
  }

  bool is_growing(const Point& before, const Point& after) const {
    for (Index r = 0; r < rank_; ++r) {
      if (after.shorter.col(r).norm() > kSettledGrowth * before.shorter.col(r).norm()) return true;
    }
    return false;
  }

  Matrix random_start(Random& random) const {
    const Index rows = cells_.size(short_side_);
    Matrix start = Matrix::Zero(rows, short_side_ == Side::kSeries ? rank_ + 1 : rank_);
    start.leftCols(rank_) = random.normal(rows, rank_);
    return start;
  }

  // Roughly the principal components of the data with zeros in its gaps, by subspace iteration.
  Matrix spectral_start(Random& random) const {
    Matrix start = random_start(random);
    Matrix basis = random.normal(start.rows(), std::min(rank_ + kSpectralExtras, start.rows()));
    for (Index step = 0; step < kSpectralSteps; ++step) {
      const Matrix image = cells_.products(long_side_, basis, execution_);
      basis = thin_svd(cells_.products(short_side_, image, execution_)).left;
    }
    start.leftCols(rank_) = std::sqrt(start.rows()) * basis.leftCols(rank_);
    return start;
  }

  ShrunkFit estimates(Point point) const {
    const auto [by_series, by_period] = sides(point.shorter, point.longer);
    centre_factors(by_series, by_period);
    Matrix in_order(by_series.rows(), by_series.cols());
    for (Index i = 0; i < in_order.rows(); ++i) in_order.row(cells_.order()[i]) = by_series.row(i);
    const Svd common = svd_of_product(by_period, in_order.leftCols(rank_));
    const Vector g = strengths(common.values, point.s);
    ShrunkFit fit;
    fit.components = components_of(common, rank_);
    fit.means = in_order.col(rank_);
    // Both sides' ridge regressions penalise factor r by c p s_r^2 / g_r in all.
    fit.ridge = shrinkage_.ridge / by_period.rows() * common.values.cwiseAbs2().cwiseQuotient(g);
    return fit;
  }

 private:
  // The parameters of the series, and then those of the periods.
  std::pair<Matrix&, Matrix&> sides(Matrix& shorter, Matrix& longer) const {
    if (long_side_ == Side::kSeries) return {longer, shorter};
    return {shorter, longer};
  }

  // The cheapest split of each singular value s of L F' into |F_r|^2 = g and |L_r|^2 = s^2 / g.
  Vector strengths(const Vector& singular_values, double s) const {
    Vector g(rank_);
    for (Index r = 0; r < rank_; ++r) {
      g[r] = std::max(shrinkage_.best_scale(std::pow(singular_values[r], 2), s), kLeastStrength);
    }
    return g;
  }

  ObservedCells cells_;
  const Execution& execution_;
  Index rank_;
  Side long_side_, short_side_;
  Shrinkage shrinkage_;
};

struct Descent {
  Point point;
  Index rounds = 0;
  double change = kInfinity;
  bool converged = false;
};

// Rounds of alternating regressions, accelerated by SQUAREM (Varadhan and Roland 2008). From two
// steps r and r + d it tries x + 2 a r + a^2 d, with a = |r| / |d|, and keeps that if Q has fallen.
// Unlike a secant method, this amplifies the directions that lead away from a saddle point.
void descend(const ShrunkProblem& problem, double tolerance, Index most_rounds, Descent& descent) {
  Point& x = descent.point;
  double longest_stride = kStrideFactor;
  descent.converged = false;
  while (descent.rounds < most_rounds) {
    Point first = problem.next(x);
    ++descent.rounds;
    const Matrix r = problem.aligned(first, x) - x.shorter;
    descent.change = problem.effect_of(r, x).norm();
    descent.converged = descent.change <= tolerance && !problem.is_growing(x, first);
    if (descent.converged || descent.rounds + 2 > most_rounds) {
      x = std::move(first);
      if (descent.converged) return;
      continue;
    }
    Point second = problem.next(first);
    const Matrix d = problem.aligned(second, x) - x.shorter - 2 * r;
    const double a = std::min(longest_stride, descent.change / problem.effect_of(d, x).norm());
    Point leap = problem.next(a > 1 ? problem.at(x.shorter + 2 * a * r + a * a * d) : second);
    descent.rounds += 2;
    if (leap.log_q <= second.log_q + kRoundingOfLogQ) {
      if (a == longest_stride) longest_stride *= kStrideFactor;
      x = std::move(leap);
    } else {
      longest_stride = std::max(kStrideFactor, a / kStrideFactor);
      x = std::move(second);
    }
  }
}

}  // namespace

ShrunkFit fit_shrunk(const ConstRows& z, const ShrunkOptions& options, const Execution& execution) {
  const Index rank = options.n_factors;
  if (rank < 1 || rank >= std::min(z.rows(), z.cols()) || options.starts < 1) {
    throw InputError("the shrunk fit needs a start, and fewer factors than rows and columns");
  }
  const ShrunkProblem problem(z, rank, execution);
  const double screening = std::max(options.tolerance, kScreeningTolerance);
  Random random(kSeed);
  Descent best;
  for (Index number = 0; number < options.starts; ++number) {
    Matrix start = number == 0 ? problem.spectral_start(random) : problem.random_start(random);
    if (number % 2 == 1) {  // the best fit so far, with a new weakest factor
      start.leftCols(rank - 1) = best.point.shorter.leftCols(rank - 1);
    }
    Descent descent{problem.at(std::move(start))};
    descend(problem, screening, options.max_iterations, descent);
    if (number == 0 || descent.point.log_q < best.point.log_q) best = std::move(descent);
  }
  if (best.change > options.tolerance) {
    descend(problem, options.tolerance, options.max_iterations, best);
  }
  ShrunkFit fit = problem.estimates(std::move(best.point));
  fit.iterations = best.rounds;
  fit.change = best.change;
  fit.converged = best.converged;
  return fit;
}

}  // namespace eigenpanel::factors
