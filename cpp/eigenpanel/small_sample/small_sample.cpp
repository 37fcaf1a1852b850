#include "eigenpanel/small_sample/small_sample.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/small_sample/error_model.hpp"
#include "eigenpanel/small_sample/score_path.hpp"

namespace eigenpanel {
namespace {

// The error model is only a means to whiten, so a fifth of a standard error is close enough.
constexpr double kErrorModelTolerance = 0.04;
constexpr double kRoughTimeSide = 0.1;  // in error variances, while the error model still moves
constexpr int kMostErrorSteps = 25, kMostErrorRounds = 8;
// The most variables times periods to compress. A scan repays a larger Gram matrix.
constexpr Index kCompressStatic = 400, kCompressDynamic = 1200;
// Further roots come with a large bias. They are sought if the first moves the sum by this much.
constexpr double kLargeBias = 0.025;

// Directions for beta in which least squares has unit curvature. With lags, only the first changes
// their sum, and raises it; `scans` says whether any does.
Matrix search_directions(const SmallSampleStart& start, const std::vector<OutcomeLag>& lags,
                         bool& scans) {
  const Vector sizes = start.bread.diagonal().cwiseAbs().cwiseSqrt();
  Vector scales = sizes;
  for (double& scale : scales) scale = scale > 0 ? 1 / scale : 0;
  const Eigenpairs pairs =
      symmetric_eigen(rows_scaled(scales, columns_scaled(start.bread, scales)));
  const Vector roots = pairs.values.head(start.free).cwiseMax(kEpsilon).cwiseSqrt();
  const Matrix directions =
      rows_scaled(sizes, columns_scaled(pairs.vectors.leftCols(start.free), roots));

  const Matrix weights = Dynamics(lags, start.beta, directions).weights;
  const Vector rise = inner_product(weights, Vector::Ones(weights.rows()));
  scans = rise.norm() > 1e-6 * weights.norm();
  if (!scans) return directions;
  Matrix rotation(start.free, start.free);
  rotation.col(0) = rise.normalized();
  rotation.rightCols(start.free - 1) = orthogonal_complement(rise);
  return product(directions, rotation);
}

RowMatrix mixing_for(const Vector& beta, const Matrix& directions) {
  RowMatrix mixing = RowMatrix::Zero(1 + directions.cols(), 1 + beta.size());
  mixing(0, 0) = 1;
  mixing.row(0).tail(beta.size()) = -beta.transpose();
  mixing.bottomRightCorner(directions.cols(), beta.size()) = directions.transpose();
  return mixing;
}

class SmallSampleEstimator {
 public:
  SmallSampleEstimator(const PanelDesign& design, const SmallSampleStart& start,
                       const Execution& execution)
      : design_(design),
        start_(start),
        lags_(start.lags),
        directions_(search_directions(start, lags_, scans_)),
        dynamics_(lags_, start.beta, directions_),
        cohorts_(design, mixing_for(start.beta, directions_), execution),
        clusters_(cohorts_, start.clusters),
        compressed_(cohorts_.compressed(lags_.empty() ? kCompressStatic : kCompressDynamic, noise(),
                                        execution)),
        on_data_(cohorts_, start.factors.cols(), start.ridge, execution),
        on_few_(compressed_ ? std::make_optional<WhitenedFit>(*compressed_, on_data_.rank(),
                                                              start.ridge, execution)
                            : std::nullopt),
        fit_(on_few_ ? *on_few_ : on_data_),
        solver_(fit_, dynamics_, scans_) {}

  SmallSampleFit run() {
    origin_ = starting_point();
    if (fit_.shrinks()) {
      fit_.minimise(origin_, kRoughTimeSide);
    } else {
      fit_.evaluate(origin_);
    }
    update_error_model();
    origin_ = fit_.point();
    EquationSolver::Root root = refine(solve_from(origin_, false));
    first_root_ = last_root_ = root.at.place();
    if (scans_ && root.exists && solver_.sum_slope() * std::abs(first_root_) > kLargeBias) {
      std::optional<Reduced> better;
      last_root_ = solver_.find_later_roots(root.at, better);
      if (better) root = refine({std::move(*better), true});
    }
    Influence influence = influence_at(root.at);
    solver_.correction = influence.correction + kernel_term();
    root.at.equations.values += solver_.correction;
    if (scans_) root = solve_from(root.at.point, root.exists);
    if (scans_) influence = influence_at(root.at);
    return report(root, influence);
  }

 private:
  Vector noise() const {
    Vector squares = Vector::Ones(cohorts_.variables);
    squares[0] = start_.squared_error;
    return squares;
  }

  // An entity's d residuals have d (d + 1) / 2 second moments. After one for the scale, and one for
  // rho or for each lag, each coefficient of the variance must have two to itself.
  TrialPoint starting_point() {
    const Index rank = on_data_.rank();
    Index longest = 0;
    for (const Cohort& c : cohorts_.all) longest = std::max(longest, c.pattern.length());
    const Index d = longest - rank - cohorts_.known_factors.rows();
    const Index spare = d * (d + 1) / 2 - 1 - std::max<Index>(1, lags_.size());
    estimates_rho_ = lags_.empty() && d > 1;
    TrialPoint point;
    point.gamma.setZero(start_.free);
    point.errors.variance.setZero(std::clamp<Index>(spare / 2, 0, 2));
    point.time_side.resize(on_data_.sides(), cohorts_.periods);
    point.time_side.topRows(rank) = start_.factors.transpose();
    point.time_side.bottomRows(cohorts_.loading_count) =
        start_.time_effects.leftCols(cohorts_.loading_count).transpose();
    return point;
  }

  void visit(WhitenedFit& fit, const TrialPoint& point) const {
    const TrialPoint& now = fit.point();
    const bool is_there = now.gamma.size() > 0 && now.gamma == point.gamma &&
                          now.time_side == point.time_side && now.errors.rho == point.errors.rho &&
                          now.errors.variance == point.errors.variance;
    if (!is_there) fit.evaluate(point);
  }

  // Fits the error model at the fit's beta, and returns whether it moved.
  bool update_error_model() {
    Vector last;
    double damping = 1;
    for (int iteration = 0; iteration < kMostErrorSteps; ++iteration) {
      const ErrorStep step = score_error_model(fit_, estimates_rho_);
      if (!(step.size > kErrorModelTolerance)) return iteration > 0;
      if (iteration > 0 && step.change.dot(last) < -0.5 * last.squaredNorm()) damping /= 2;
      last = step.change;
      TrialPoint next = fit_.point();
      next.errors.rho += damping * last[0];
      next.errors.variance += damping * last.tail(last.size() - 1);
      fit_.minimise(std::move(next), std::max(kRoughTimeSide, kRoughTimeSide * step.size / 100));
    }
    return true;
  }

  // A scan goes on from a root, which moves little, and otherwise starts again at least squares.
  EquationSolver::Root solve_from(TrialPoint point, bool is_near_root) {
    origin_.errors = point.errors;
    if (!scans_) return {solver_.settle(std::move(point)), true};
    if (is_near_root) {
      const Reduced near = solver_.settle(std::move(point));
      if (near.slope > 0) return solver_.find_root(near);
    }
    return solver_.find_root(solver_.settle(origin_));
  }

  // Takes turns at the error model and the equations.
  EquationSolver::Root refine(EquationSolver::Root root) {
    for (int round = 1; round < kMostErrorRounds && root.at.point.gamma != origin_.gamma; ++round) {
      visit(fit_, root.at.point);
      if (!update_error_model()) break;
      root = solve_from(fit_.point(), root.exists);
    }
    return root;
  }

  Influence influence_at(const Reduced& at) {
    visit(on_data_, at.point);
    return measure_influence(on_data_, dynamics_, at.equations, clusters_);
  }

  Vector kernel_term() const {
    if (start_.dynamic_bandwidth == 0) return Vector::Zero(start_.free);
    Vector term = whitened_dynamic_term(on_data_, design_.panel, start_.dynamic_bandwidth);
    for (const OutcomeLag& lag : lags_) term[lag.regressor] = 0;
    return inner_product(directions_, term);
  }

  ScorePath score_path(const Reduced& at, const Influence& influence, const Vector& with_score) {
    const RowMatrix nodes =
        trace_score(solver_, at, influence, first_root_, last_root_, start_.test_reach,
                    [&](const Reduced& there) { return influence_at(there); });
    ScorePath path{
        nodes.col(1), nodes.col(0), row_dots(nodes.rightCols(start_.free), RowMatrix(directions_)),
        product(directions_, at.tangent) / solver_.sum_slope(), product(directions_, with_score)};
    for (Index j = 0; j < nodes.rows(); ++j) {
      path.sums[j] = solver_.lag_sum(path.sums[j]);
      path.centres.row(j) += (start_.beta - path.statistics[j] * path.with_score).transpose();
    }
    return path;
  }

  TimingChecks timing_at(const Reduced& at, const Matrix& inverse, const Influence& influence) {
    // Back from the directions to the regressors, whose scales may differ by any amount.
    const Vector scales = directions_.rowwise().norm().cwiseInverse();
    const Matrix unmixing =
        rows_scaled(scales, least_squares(rows_scaled(scales, directions_).transpose(),
                                          Matrix::Identity(start_.free, start_.free)));
    RowMatrix regressors(start_.checked.size(), start_.free);
    for (Index j = 0; j < regressors.rows(); ++j)
      regressors.row(j) = unmixing.row(start_.checked[j]);
    Equations uncorrected = at.equations;
    uncorrected.values -= solver_.correction;
    visit(fit_, at.point);
    return check_timing({on_data_, fit_, uncorrected, inverse, influence, clusters_}, regressors);
  }

  SmallSampleFit report(const EquationSolver::Root& root, const Influence& influence) {
    const Reduced& at = root.at;
    SmallSampleFit found;
    const Vector gamma =
        at.point.gamma + product(at.others, at.equations.values) + root.last_step * at.tangent;
    found.beta = start_.beta + product(directions_, gamma);
    found.lag_sum = solver_.lag_sum(gamma[0]);
    found.errors = at.point.errors;
    found.estimates_rho = estimates_rho_, found.converged = at.is_settled;
    found.has_root = root.exists, found.has_rivals = last_root_ > first_root_;
    found.is_stable = dynamics_.grows_less(gamma, 1), found.has_diverged = at.is_lost;
    found.effective_entities = influence.effective_entities(directions_);

    const Matrix variance = influence.variance();
    Matrix inverse = at.others;
    if (!lags_.empty() && root.exists) {
      inverse = least_squares(at.equations.jacobian + influence.errors.jacobian,
                              Matrix::Identity(start_.free, start_.free));
      found.serial_statistic =
          influence.errors.serial_statistic(influence.scores, inverse, at.equations.values);
    }
    if (start_.checked.size() > 0 && root.exists && at.is_settled) {
      found.timing = timing_at(at, inverse, influence);
    }
    const double error = reduced_error(at, variance);
    if (scans_ && (found.has_rivals || !is_straight(solver_, root, error, 1 / inverse(0, 0)))) {
      const Vector with_score = product(at.others, product(variance, at.combination)) / error;
      inverse = at.others - product(with_score, at.combination.transpose()) / error;
      found.path = score_path(at, influence, with_score);
    }
    const Matrix to_beta = product(directions_, inverse);
    const Matrix covariance = product(product(to_beta, variance), to_beta.transpose());
    found.covariance = (covariance + covariance.transpose()) / 2;
    if (!found.beta.allFinite() || !found.covariance.allFinite()) {
      throw EstimationError(
          "the small-sample equations have no finite solution; use fewer factors");
    }
    return found;
  }

  const PanelDesign& design_;
  const SmallSampleStart& start_;
  const std::vector<OutcomeLag>& lags_;
  bool scans_ = false, estimates_rho_ = false;
  Matrix directions_;
  Dynamics dynamics_;
  Cohorts cohorts_;
  Clusters clusters_;
  std::optional<Cohorts> compressed_;
  WhitenedFit on_data_;
  std::optional<WhitenedFit> on_few_;
  WhitenedFit& fit_;  // whichever of those two is cheaper; only the influence needs each entity
  EquationSolver solver_;
  TrialPoint origin_;                      // least squares
  double first_root_ = 0, last_root_ = 0;  // in gamma_0
};

}  // namespace

SmallSampleFit fit_small_sample(const PanelDesign& design, const SmallSampleStart& start,
                                const Execution& execution) {
  return SmallSampleEstimator(design, start, execution).run();
}

}  // namespace eigenpanel
