#include "eigenpanel/small_sample/small_sample.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/small_sample/error_model.hpp"
#include "eigenpanel/small_sample/influence.hpp"
#include "eigenpanel/small_sample/solver.hpp"

namespace eigenpanel {
namespace {

// The error model is only a means to whiten, so a fifth of a standard error is close enough.
constexpr double kErrorModelTolerance = 0.04;
constexpr double kRoughTimeSide = 0.1;  // in error variances, while the error model still moves
constexpr int kMostErrorSteps = 25, kMostErrorRounds = 8;
// The most variables times periods to compress. A scan repays a larger Gram matrix.
constexpr Index kCompressStatic = 400, kCompressDynamic = 1200;
// The equation counts as straight if, this many standard errors away on either side, it is within
// this share of its tangent. A 95% interval then errs by under two points.
constexpr double kProbeDistance = 2, kStraightWithin = 0.15;
constexpr double kPathReach = 4.5;  // the t statistic at which the path ends
constexpr double kPathSpacing = 0.5;
constexpr int kMostPathNodes = 60;

// Directions for beta in which least squares has unit curvature. With lags, only the first changes
// their sum, and raises it; `scans` says whether any does.
Matrix search_directions(const SmallSampleStart& start, const std::vector<OutcomeLag>& lags,
                         bool& scans) {
  const Vector sizes = start.bread.diagonal().cwiseAbs().cwiseSqrt();
  Vector scales = sizes;
  for (double& scale : scales) scale = scale > 0 ? 1 / scale : 0;
  const Eigenpairs pairs = symmetric_eigen(scales.asDiagonal() * start.bread * scales.asDiagonal());
  const Vector roots = pairs.values.head(start.free).cwiseMax(kEpsilon).cwiseSqrt();
  const Matrix directions =
      sizes.asDiagonal() * pairs.vectors.leftCols(start.free) * roots.asDiagonal();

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
        compressed_(cohorts_.compressed(lags_.empty() ? kCompressStatic : kCompressDynamic, noise(),
                                        execution)),
        on_data_(cohorts_, start.factors.cols(), execution),
        on_few_(compressed_
                    ? std::make_optional<WhitenedFit>(*compressed_, on_data_.rank(), execution)
                    : std::nullopt),
        fit_(on_few_ ? *on_few_ : on_data_),
        solver_(fit_, dynamics_, scans_) {}

  SmallSampleFit run() {
    origin_ = starting_point();
    EquationSolver::Root root = solve_with_error_model();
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
    TrialPoint point{Vector::Zero(start_.free),
                     {0, Vector::Zero(std::clamp<Index>(spare / 2, 0, 2))},
                     RowMatrix(on_data_.sides(), cohorts_.periods)};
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

  EquationSolver::Root solve_with_error_model() {
    fit_.evaluate(origin_);
    update_error_model();
    origin_ = fit_.point();
    EquationSolver::Root root = solve_from(origin_, false);
    for (int round = 1; round < kMostErrorRounds && root.at.point.gamma != origin_.gamma; ++round) {
      visit(fit_, root.at.point);
      if (!update_error_model()) break;
      root = solve_from(fit_.point(), root.exists);
    }
    return root;
  }

  Influence influence_at(const Reduced& at) {
    visit(on_data_, at.point);
    return measure_influence(on_data_, dynamics_, at.equations);
  }

  Vector kernel_term() const {
    if (start_.dynamic_bandwidth == 0) return Vector::Zero(start_.free);
    Vector term = whitened_dynamic_term(on_data_, design_.panel, start_.dynamic_bandwidth);
    for (const OutcomeLag& lag : lags_) term[lag.regressor] = 0;
    return inner_product(directions_, term);
  }

  Vector beta_at(const Reduced& at, double step) const {
    Vector gamma = at.point.gamma + product(at.others, at.equations.values);
    if (scans_) gamma += step * at.tangent;
    return start_.beta + product(directions_, gamma);
  }

  static double score_error(const Reduced& at, const Matrix& variance) {
    return std::sqrt(at.combination.dot(product(variance, at.combination).col(0)));
  }

  bool is_straight(const EquationSolver::Root& root, double error) {
    if (!root.exists || !(root.at.slope > 0)) return false;
    const double reach = kProbeDistance * error / root.at.slope;
    for (const int side : {1, -1}) {
      if (reach > side * (solver_.limit(side) - root.at.place())) return false;
      const double t = solver_.advance(root.at, root.last_step + side * reach).value / error;
      if (!(std::abs(t / kProbeDistance + side) <= kStraightWithin)) return false;
    }
    return true;
  }

  RowMatrix trace_path(const Reduced& centre, double centre_error) {
    std::vector<Vector> nodes;
    const auto node_at = [&](const Reduced& at, double error) {
      Vector node(2 + start_.beta.size());
      node[0] = solver_.lag_sum(at.place()), node[1] = at.value / error;
      node.tail(start_.beta.size()) = beta_at(at, 0);
      return node;
    };
    nodes.push_back(node_at(centre, centre_error));
    const double end = std::hypot(kPathReach, nodes[0][1]);
    for (const int side : {-1, 1}) {
      std::reverse(nodes.begin(), nodes.end());
      Reduced at = centre;
      double error = centre_error;
      for (int count = 0; count < kMostPathNodes && std::abs(at.value) < end * error; ++count) {
        const double left = side * (solver_.limit(side) - at.place());
        if (left <= 1e-9 * solver_.stride()) break;
        const double spacing = std::max(kPathSpacing, std::abs(at.value) / error / 2.5);
        const double step = std::min(spacing * error / std::abs(at.slope), solver_.stride() / 2);
        at = solver_.advance(at, side * std::min(step, left));
        error = score_error(at, influence_at(at).variance());
        nodes.push_back(node_at(at, error));
      }
    }
    RowMatrix table(nodes.size(), nodes[0].size());
    for (Index j = 0; j < table.rows(); ++j) table.row(j) = nodes[j].transpose();
    return table;
  }

  // The autocovariance's total over its standard error, which allows for the estimate of beta.
  static double serial_statistic(const Influence& influence, const Matrix& inverse,
                                 const Vector& remainder) {
    const Vector through_beta = inner_product(inverse, influence.serial_slopes);
    Vector scores = influence.serial_scores;
    const double total = scores.sum() - through_beta.dot(remainder);
    scores -= row_dots(influence.scores, through_beta.transpose()).col(0);
    scores.array() -= scores.mean();
    return total / scores.norm();
  }

  SmallSampleFit report(const EquationSolver::Root& root, const Influence& influence) {
    const Reduced& at = root.at;
    SmallSampleFit found;
    found.beta = beta_at(at, root.last_step);
    found.lag_sum = solver_.lag_sum(at.place() + root.last_step);
    found.errors = at.point.errors;
    found.estimates_rho = estimates_rho_, found.converged = at.is_settled;
    found.has_root = root.exists;
    found.effective_entities = influence.effective_entities(directions_);

    const Matrix variance = influence.variance();
    Matrix inverse = at.others;
    if (scans_) inverse += product(at.tangent, at.combination.transpose()) / at.slope;
    if (!lags_.empty() && root.exists) {
      found.serial_statistic = serial_statistic(influence, inverse, at.equations.values);
    }
    if (const double error = score_error(at, variance); scans_ && !is_straight(root, error)) {
      const Vector with_score = product(at.others, product(variance, at.combination)) / error;
      inverse = at.others - product(with_score, at.combination.transpose()) / error;
      found.path = {trace_path(at, error), product(directions_, at.tangent) / solver_.sum_slope(),
                    product(directions_, with_score)};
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
  std::optional<Cohorts> compressed_;
  WhitenedFit on_data_;
  std::optional<WhitenedFit> on_few_;
  WhitenedFit& fit_;  // whichever of those two is cheaper; only the influence needs each entity
  EquationSolver solver_;
  TrialPoint origin_;  // least squares
};

}  // namespace

SmallSampleFit fit_small_sample(const PanelDesign& design, const SmallSampleStart& start,
                                const Execution& execution) {
  return SmallSampleEstimator(design, start, execution).run();
}

}  // namespace eigenpanel
