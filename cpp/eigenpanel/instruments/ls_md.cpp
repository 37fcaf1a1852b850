#include "eigenpanel/instruments/ls_md.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/instruments/linearisation.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Beyond this, an eigenproblem costs more than the matrix-free regression on the data.
constexpr Index kLargestInnerGram = 250;
// Below this share of the squares, the Gram blocks leave gamma too few digits.
constexpr double kLeastGramShare = 1e-5;
// The noise sets the scale of the search. In an exact fit, this multiple of the rounding error
// does, so that steps stay well above it; and an outcome of zeros gets kLeastNoise.
constexpr double kNoiseOverRounding = 1e6, kLeastNoise = 1e-100;
// A regressor counts as keeping this share of its squares, which bounds its scale.
constexpr double kLeastRegressorShare = 1e-4;
// In units of reach. Weak instruments can put two-stage least squares anywhere, so its distance is
// capped. Cheap searches also start at kFarStart, where a second root tends to lie.
constexpr double kLongestFirstMove = 10, kFarStart = 4;
// Random starts come in rounds, one for each coefficient and one more. A round has kStartScales
// lengths, from 1 / kStartScaleRatio upwards by that ratio, so that near and far roots are both
// met.
constexpr Index kStartScales = 4;
constexpr double kStartScaleRatio = 3;

class InstrumentedEstimator {
 public:
  InstrumentedEstimator(const Regression& regression, const InstrumentOptions& options,
                        const Execution& execution)
      : regression_(regression),
        options_(options),
        execution_(execution),
        roles_(regression.coordinates(), options.spans, options.exog_count, options.endog_count),
        no_factors_(RowMatrix(), 0, 0, 0, roles_.coordinates.moments),
        task_{first_root(), bound(options.fit.restrictions.lower, -kInfinity),
              bound(options.fit.restrictions.upper, kInfinity), execution} {}

  InstrumentedFit run() {
    const Fit least_squares = fit_without_instruments();
    const Coordinates& c = roles_.coordinates;
    InnerFit pilot;
    pilot.alpha = least_squares.beta.segment(options_.exog_count, options_.endog_count);
    pilot.point = c.gamma(least_squares.beta);
    pilot.factors = least_squares.factors;
    InnerRegression inner(regression_, blocks_for(least_squares), roles_, options_.fit,
                          reach_of(least_squares), execution_);
    std::vector<Vector> starts = starts_for(inner, pilot, least_squares.sums);

    std::vector<DistanceMinimum> minima = minimise_distance(inner, task_, pilot, starts);
    if (const InnerFit& best = minima.front().inner;
        options_.fit.rank > 0 && inner.is_cheap() &&
        best.squares < kLeastGramShare * (1 + best.point.squaredNorm())) {
      inner.use_the_data();
      pilot = best;
      starts.front() = pilot.alpha;
      minima = minimise_distance(inner, task_, pilot, starts);
    }
    Fit last = last_step(minima.front().inner);
    if (options_.efficient) {
      const auto root =
          Linearisation(roles_, last.sums.curvature, task_.root).efficient_root(last.sums.omega);
      if (!root || last.is_exact) {
        throw EstimationError(
            "there is no efficient weight matrix, because the instruments' estimated covariance is "
            "singular or indefinite; use the default, more clusters or the Bartlett kernel");
      }
      task_.root = *root / std::sqrt(options_.observations);
      if (roles_.instruments.cols() > options_.endog_count) {
        pilot = minima.front().inner;
        starts.front() = pilot.alpha;
        minima = minimise_distance(inner, task_, pilot, starts);
        last = last_step(minima.front().inner);
      } else {
        for (auto& m : minima) m.distance = times(task_.root, m.inner.gamma).squaredNorm();
      }
    }
    InstrumentedFit fit = inference_at(minima.front().inner, std::move(last));
    fit.starts = starts.size();
    record_search(minima, fit);
    return fit;
  }

 private:
  Vector bound(const Vector& given, double none) const {
    return given.size() > 0 ? given : Vector::Constant(options_.endog_count, none);
  }

  Matrix first_root() const {
    const Index count = roles_.instruments.cols();
    if (!options_.weight_matrix) {
      return Matrix::Identity(count, count) * roles_.coordinates.unit /
             std::sqrt(options_.observations);
    }
    const auto lower = cholesky(*options_.weight_matrix);
    if (!lower) throw InputError("weight_matrix must be positive definite");
    return solve_lower(roles_.instrument_scale.transpose(), *lower).transpose();
  }

  // Least squares on X and W, which gives the search its centre and its scale.
  Fit fit_without_instruments() const {
    const Index all = options_.spans.rows();
    const Index extra = all - options_.exog_count - options_.endog_count;
    FitOptions request;
    request.rank = options_.fit.rank;
    request.search.backend = options_.fit.search.backend;
    request.restrictions.equalities = Matrix::Identity(all, all).bottomRows(extra);
    request.restrictions.targets = Vector::Zero(extra);
    const GramBlocks* blocks = request.rank > 0 ? gram_blocks() : nullptr;
    if (blocks && !has_regressor_of_factors(*blocks)) {
      // This point needs no proof.
      const Coordinates& c = roles_.coordinates;
      const SearchSpace space(c, request.restrictions);
      GramProfile profile(*blocks, request.rank);
      const SearchResult found =
          search_thoroughly(profile, {c, space, request.rank, SearchOptions(), execution_});
      if (found.minima.best().ending == Ending::kConverged) {
        request.search.start = c.beta(space.gamma(found.minima.best().theta));
        request.search.search = Search::kLocal;
      }
    }
    return regression_.fit(request, execution_);
  }

  // Such a regressor can hide a minimum from the Gram blocks, which only the data then shows.
  bool has_regressor_of_factors(const GramBlocks& blocks) const {
    GramProfile profile(blocks, options_.fit.rank);
    for (Index j = 0; j < options_.exog_count + options_.endog_count; ++j) {
      if (profile.value(roles_.coordinates.axis(j)) < kLeastGramShare) return true;
    }
    return false;
  }

  const GramBlocks* gram_blocks() const {
    if (options_.fit.search.backend == Backend::kMatrixFree) return nullptr;
    return regression_.gram_blocks(kLargestInnerGram, execution_);
  }

  const GramBlocks* blocks_for(const Fit& pilot) const {
    if (options_.fit.rank == 0) return &no_factors_;
    const double share = pilot.squared_error / pilot.squares_before_factors;
    return share > kLeastGramShare && !pilot.is_exact ? gram_blocks() : nullptr;
  }

  Vector reach_of(const Fit& pilot) const {
    const Matrix& endog = roles_.endog;
    const Vector whole = endog.colwise().squaredNorm();
    const Vector left = inner_product(endog, product(pilot.sums.curvature, endog)).diagonal();
    const double rounding =
        kNoiseOverRounding * roles_.coordinates.rounding(Vector::Unit(endog.rows() + 1, 0));
    const double noise = std::max({std::sqrt(pilot.sums.squared_error), rounding, kLeastNoise});
    // The factors may leave nothing of a regressor.
    const double least_share =
        kLeastRegressorShare * std::min(1.0, noise * noise / (1 + roles_.offset.squaredNorm()));
    return noise * left.cwiseMax(least_share * whole).cwiseSqrt().cwiseInverse();
  }

  std::vector<Vector> starts_for(const InnerRegression& inner, const InnerFit& pilot,
                                 const InferenceSums& sums) const {
    const Index count = options_.endog_count;
    const SearchOptions& search = options_.fit.search;
    std::vector<Vector> starts;
    if (search.start) starts.push_back(*search.start);
    // Two-stage least squares with the pilot's factors and loadings removed.
    const Linearisation given_factors(roles_, sums.curvature, task_.root);
    Vector move = times(given_factors.to_coefficients.bottomRows(count), sums.score);
    move /= std::max(1.0, move.cwiseQuotient(inner.reach()).norm() / kLongestFirstMove);
    starts.push_back(pilot.alpha + move);
    if (search.search == Search::kLocal || options_.fit.rank == 0) return {starts.front()};

    const auto add_both_ways = [&](const Vector& direction) {
      for (const double sign : {-1.0, 1.0}) {
        starts.push_back(pilot.alpha + sign * direction.cwiseProduct(inner.reach()));
      }
    };
    for (Index j = 0; j < count; ++j) {
      add_both_ways(Vector::Unit(count, j));
      if (inner.is_cheap()) add_both_ways(kFarStart * Vector::Unit(count, j));
    }
    Random random(search.seed);
    for (Index draw = 0; search.search != Search::kAuto && draw < kStartScales * (1 + count);
         ++draw) {
      add_both_ways(std::pow(kStartScaleRatio, draw % kStartScales - 1) * random.normal(count, 1));
    }
    return starts;
  }

  // Step 3, whose sums cover the instruments too.
  Fit last_step(const InnerFit& inner) const {
    FitOptions request = options_.fit;
    request.restrictions = roles_.holding(inner.alpha, roles_.exog);
    request.maintained = request.restrictions.targets.size();
    request.search.start = roles_.coordinates.beta(inner.point);
    request.search.start_factors = inner.factors;
    return regression_.fit(request, execution_);
  }

  InstrumentedFit inference_at(const InnerFit& inner, Fit last) const {
    const InferenceSums& sums = last.sums;
    const Linearisation linear(roles_, sums.curvature, task_.root);
    const Matrix& map = linear.to_coefficients;
    InstrumentedFit fit;
    fit.alpha = inner.alpha;
    fit.gamma = solve_lower_transposed(roles_.instrument_scale.transpose(), inner.gamma);
    const Matrix covariance = product(product(map, sums.omega), map.transpose());
    fit.covariance = (covariance + covariance.transpose()) / 2;
    fit.bias = -product(map, sums.bias_terms);
    if (!fit.covariance.allFinite() || !fit.bias.allFinite()) {
      throw EstimationError("the estimates overflowed; rescale the data");
    }
    fit.response = linear.response;
    const Matrix root = product(task_.root, roles_.instrument_scale);
    fit.weight_matrix = inner_product(root, root);
    fit.first_stage = first_stage_squares(roles_, sums.curvature);
    fit.chance_distance =
        product(task_.root, linear.gamma_variance(sums.omega)).cwiseProduct(task_.root).sum();
    if (const auto efficient = linear.efficient_root(sums.omega); efficient && !last.is_exact) {
      const Vector corrected =
          inner.gamma + times(linear.to_gamma, sums.bias_terms.rowwise().sum());
      fit.overidentification =
          Vector::Constant(2, linear.overidentification(inner.gamma, *efficient));
      (*fit.overidentification)[1] = linear.overidentification(corrected, *efficient);
    }
    fit.last_step = std::move(last);
    return fit;
  }

  void record_search(const std::vector<DistanceMinimum>& minima, InstrumentedFit& fit) const {
    const DistanceMinimum& best = minima.front();
    fit.iterations = best.iterations;
    fit.converged = best.converged;
    fit.is_root = best.is_root;
    fit.at_jump = best.at_jump;
    fit.inner_converged = best.inner.ending == Ending::kConverged;
    fit.inner_proven = best.inner.is_proven;
    fit.minima.resize(minima.size(), options_.endog_count + 1);
    Index count = 0;
    for (const DistanceMinimum& m : minima) {
      if (count > 0 && !(m.converged && m.inner.ending == Ending::kConverged)) continue;
      fit.minima.row(count++) << m.inner.alpha.transpose(), m.is_root ? 0 : m.distance;
    }
    fit.minima.conservativeResize(count, Eigen::NoChange);
  }

  const Regression& regression_;
  const InstrumentOptions& options_;
  const Execution& execution_;
  Roles roles_;
  GramBlocks no_factors_;
  DistanceTask task_;
};

}  // namespace

InstrumentedFit fit_instrumented(const Regression& regression, const InstrumentOptions& options,
                                 const Execution& execution) {
  return InstrumentedEstimator(regression, options, execution).run();
}

}  // namespace eigenpanel
