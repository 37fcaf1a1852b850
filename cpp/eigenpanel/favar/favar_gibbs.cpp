#include "eigenpanel/favar/favar_gibbs.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/factors/components.hpp"
#include "eigenpanel/favar/factor_path_sampler.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel::factors {
namespace {

// The priors, for standardised series: noise_i = kNoiseScale / chi2(kNoiseDegrees), and
// l_i ~ N(0, noise_i I / kLoadingPrecision).
constexpr double kNoiseScale = 0.001, kNoiseDegrees = 3, kLoadingPrecision = 1;
constexpr double kConstantPrecision = 0.01;
constexpr double kStartingNoise = 0.5;  // sets the chains apart, so that R-hat can fail

// Marsaglia and Tsang (2000), for at least two degrees of freedom.
double chi_squared(Random& random, double degrees) {
  const double d = degrees / 2 - 1.0 / 3, c = 1 / std::sqrt(9 * d);
  while (true) {
    const double x = random.normal(), root = 1 + c * x, v = root * root * root;
    if (v > 0 && std::log(random.uniform()) < x * x / 2 + d * (1 - v + std::log(v))) {
      return 2 * d * v;
    }
  }
}

Matrix posterior_root(const Matrix& a) {
  auto lower = cholesky(a);
  if (!lower) throw EstimationError("the sampler met a singular matrix; use fewer factors or lags");
  return std::move(*lower);
}

// The same model for the states G s.
FavarParameters rotated(FavarParameters p, const Matrix& g) {
  const Index n = g.rows();
  const Matrix inverse = least_squares(g, Matrix::Identity(n, n));
  p.loadings = product(p.loadings, inverse);
  p.var.coefficients = product(g, p.var.coefficients);
  for (Index l = 0; l < p.var.lags(); ++l) {
    auto lag = p.var.coefficients.middleCols(1 + n * l, n);
    lag = product(lag, inverse);
  }
  p.var.covariance = product(product(g, p.var.covariance), g.transpose());
  return p;
}

class GibbsChain {
 public:
  GibbsChain(const FavarModel& model, const ConstRows& z, const std::vector<Cell>& missing,
             const FavarFit& start, std::uint64_t seed)
      : model_(model),
        missing_(missing),
        random_(seed),
        x_(z),
        states_(start.states),
        paths_(columns_of(z, model.observed), model.n_factors, model.lags) {
    const Vector scales = std::sqrt(z.rows()) * states_.colwise().norm().cwiseInverse();
    states_ *= scales.asDiagonal();
    states_.rightCols(model.observed.size()) = columns_of(z, model.observed);
    states_.leftCols(model.n_factors) += kStartingNoise * random_.normal(z.rows(), model.n_factors);
    shock_scales_ = start.parameters.var.covariance.diagonal().cwiseProduct(scales.cwiseAbs2());
    coefficient_precisions_.setConstant(1 + model.n_states() * model.lags, kConstantPrecision);
    for (Index l = 1; l <= model.lags; ++l) {
      coefficient_precisions_.segment(1 + model.n_states() * (l - 1), model.n_states()) =
          l * shock_scales_;
    }
    current_.noise.resize(z.cols());
    current_.intercepts.setZero(z.cols());
  }

  void sweep() {
    draw_loadings();
    draw_var();
    // An observed series is a state and no measurement: infinite noise gives it no weight.
    for (const Index series : model_.observed) current_.noise[series] = kInfinity;
    states_.leftCols(model_.n_factors) =
        paths_.draw(x_, current_.loadings, current_.noise, current_.var,
                    random_.normal(x_.rows(), model_.n_factors));
    for (const auto& [t, i] : missing_) {
      x_(t, i) = current_.loadings.row(i).dot(states_.row(t)) +
                 std::sqrt(current_.noise[i]) * random_.normal();
    }
    turn_factors();
  }

  // The current draw for the states G s, where G's first rows are the anchors' loadings.
  FavarFit identified(const std::vector<Index>& anchors) const {
    const Index n = model_.n_states();
    Matrix g = Matrix::Identity(n, n);
    for (Index j = 0; j < model_.n_factors; ++j) g.row(j) = current_.loadings.row(anchors[j]);
    FavarFit fit{rotated(current_, g), product(states_, g.transpose())};
    FavarParameters& p = fit.parameters;
    for (Index j = 0; j < model_.n_factors; ++j) p.loadings.row(anchors[j]) = Vector::Unit(n, j);
    pin_observed(model_, p);
    p.origin = fit.states.bottomRows(model_.lags);
    return fit;
  }

 private:
  // Normal-inverse-gamma regressions of all series on the states.
  void draw_loadings() {
    Matrix precision = inner_product(states_, states_);
    precision.diagonal().array() += kLoadingPrecision;
    const Matrix lower = posterior_root(precision);
    Matrix whitened = solve_lower(lower, transposed_times_thin(x_, states_, {}).transpose());
    const Vector squares = column_squares(x_);
    for (Index i = 0; i < x_.cols(); ++i) {
      const double scale = kNoiseScale + squares[i] - whitened.col(i).squaredNorm();
      current_.noise[i] = scale / chi_squared(random_, kNoiseDegrees + x_.rows());
      const double spread = std::sqrt(current_.noise[i]);
      for (double& entry : whitened.col(i)) entry += spread * random_.normal();
    }
    current_.loadings = solve_lower_transposed(lower, whitened).transpose();
  }

  // Normal-inverse-Wishart. The prior variance of state j at lag l in equation i is
  // Sigma_ii / (l s_j), where s holds the two-step innovation variances and is Sigma's prior mean.
  void draw_var() {
    const Index n = model_.n_states();
    const Matrix design = lagged_design(states_, model_.lags);
    const Matrix outcomes = states_.bottomRows(design.rows());
    Matrix precision = Matrix::Zero(design.cols(), design.cols());
    add_row_gram(design.transpose(), precision.transpose());
    precision.transposeInPlace();
    precision.diagonal() += coefficient_precisions_;
    const Matrix lower = posterior_root(precision);
    const Matrix whitened = solve_lower(lower, inner_product(design, outcomes));
    Matrix scale = inner_product(outcomes, outcomes) - inner_product(whitened, whitened);
    scale.diagonal() += shock_scales_;

    // With Bartlett's B and scale = S S', Sigma = R'R for R = B^-1 S'.
    Matrix bartlett = Matrix::Zero(n, n);
    for (Index i = 0; i < n; ++i) {
      bartlett(i, i) = std::sqrt(chi_squared(random_, n + 2.0 + design.rows() - i));
      for (Index j = 0; j < i; ++j) bartlett(i, j) = random_.normal();
    }
    const Matrix root = solve_lower(bartlett, posterior_root(scale).transpose());
    current_.var.covariance = inner_product(root, root);
    current_.var.coefficients =
        solve_lower_transposed(lower, whitened + product(random_.normal(design.cols(), n), root))
            .transpose();
  }

  // The likelihood cannot tell s from G s, so the other steps only creep in that direction, while
  // the priors can. These Metropolis steps stretch and shear each factor, carrying the parameters
  // along (Liu and Sabatti 2000).
  void turn_factors() {
    const Index n = model_.n_states(), lags = model_.lags;
    const double measures = x_.cols() - model_.observed.size();
    // The power of det G in the Jacobian and the normalising constants: from the factors' first
    // periods, the loadings, the VAR's constant, and the normal-inverse-Wishart prior.
    const double power = lags - measures + 1 - (n + 2) - (1 + n * lags);
    const Matrix first = states_.topRows(lags);
    Matrix total = Matrix::Identity(n, n);
    double height = log_prior_kernel(current_, first);
    for (Index move = 0; move < 2 * model_.n_factors; ++move) {
      const Index j = move / 2;
      Matrix g = Matrix::Identity(n, n);
      if (move % 2 == 0) {
        g(j, j) = std::exp(random_.normal() / std::sqrt(-power));
      } else {
        // The shear leaves column j of the loadings alone, so this proposal is symmetric.
        const double precision =
            current_.loadings.col(j).cwiseAbs2().cwiseQuotient(current_.noise).sum();
        const Index other = (j + 1 + random_.bits() % (n - 1)) % n;
        g(j, other) = 2 * random_.normal() / std::sqrt(1 + kLoadingPrecision * precision);
      }
      FavarParameters proposal = rotated(current_, g);
      Matrix turned = product(g, total);
      const double proposed = log_prior_kernel(proposal, product(first, turned.transpose()));
      if (std::log(random_.uniform()) < proposed - height + power * std::log(g(j, j))) {
        current_ = std::move(proposal);
        total = std::move(turned);
        height = proposed;
      }
    }
    states_ = product(states_, total.transpose());
  }

  // The exponents of the priors that a rotation changes.
  double log_prior_kernel(const FavarParameters& p, const Matrix& first_states) const {
    const Matrix root = posterior_root(p.var.covariance);
    const Matrix coefficients =
        columns_scaled(p.var.coefficients, coefficient_precisions_.cwiseSqrt());
    return -(kLoadingPrecision * p.loadings.rowwise().squaredNorm().cwiseQuotient(p.noise).sum() +
             solve_lower(root, coefficients).squaredNorm() +
             solve_lower(root, shock_scales_.cwiseSqrt().asDiagonal()).squaredNorm() +
             first_states.leftCols(model_.n_factors).squaredNorm() / kInitialFactorVariance) /
           2;
  }

  const FavarModel& model_;
  const std::vector<Cell>& missing_;
  Random random_;
  RowMatrix x_;
  Matrix states_;
  FactorPathSampler paths_;
  Vector shock_scales_, coefficient_precisions_;
  FavarParameters current_;
};

}  // namespace

std::vector<Index> choose_anchors(const FavarModel& model, const FavarFit& fit) {
  const Index k = model.n_factors;
  if (k == 0) return {};
  // A row is a series' signal from uncorrelated unit factors, over its noise. Pivoted
  // Gram-Schmidt picks rows of large volume.
  const Matrix factors = fit.states.leftCols(k);
  Matrix signals =
      product(fit.parameters.loadings.leftCols(k), posterior_root(inner_product(factors, factors)));
  signals.array().colwise() /= (fit.parameters.noise.array() + 1e-6).sqrt();
  for (Index i = 0; i < signals.rows(); ++i) {
    if (!model.is_slow(i) || model.is_observed(i)) signals.row(i).setZero();
  }
  std::vector<Index> anchors(k);
  for (Index& anchor : anchors) {
    signals.rowwise().squaredNorm().maxCoeff(&anchor);
    const Matrix direction = signals.row(anchor).normalized().transpose();
    signals -= product(product(signals, direction), direction.transpose());
    signals.row(anchor).setZero();
  }
  return anchors;
}

Posterior sample_favar(const FavarModel& model, const ConstRows& z,
                       const std::vector<Cell>& missing, const FavarFit& start,
                       const GibbsOptions& options, const Progress& progress,
                       const Execution& execution) {
  const Matrix zeros = Matrix::Zero(z.rows(), model.n_states());
  Posterior posterior{RowMatrix(options.chains * options.draws, packed_size(model)), zeros};
  std::vector<Matrix> state_sums(options.chains, zeros);
  std::vector<Index> explosive(options.chains, 0);
  std::vector<GibbsChain> chains;
  Random seeds(options.seed);
  for (Index c = 0; c < options.chains; ++c) {
    chains.emplace_back(model, z, missing, start, seeds.bits());
  }

  const auto advance = [&](Index c, Span sweeps) {
    for (Index sweep = sweeps.begin; sweep < sweeps.end(); ++sweep) {
      chains[c].sweep();
      const Index past_burn = sweep + 1 - options.burn;
      if (past_burn <= 0 || past_burn % options.thin != 0) continue;
      const FavarFit draw = chains[c].identified(options.anchors);
      posterior.draws.row(c * options.draws + past_burn / options.thin - 1) = pack(draw.parameters);
      state_sums[c] += draw.states;
      explosive[c] += !is_stable(draw.parameters.var);
    }
  };
  // The chains meet after each short round, which is when progress and Ctrl-C are seen.
  const double width = model.n_states() * (model.lags + 1);
  const double cost = z.rows() * model.n_states() * (4.0 * z.cols() + width * width);
  const Index round = std::clamp(2e8 / cost, 1.0, 200.0);
  const Index total = options.burn + options.draws * options.thin;
  for (Index first = 0; first < total; first += round) {
    const Span sweeps{first, std::min(round, total - first)};
    parallel_for(execution, Partition(options.chains, cost * round), [&](Span span) {
      for (Index c = span.begin; c < span.end(); ++c) advance(c, sweeps);
    });
    progress(sweeps.size * options.chains);
  }
  for (Index c = 0; c < options.chains; ++c) {
    posterior.states += state_sums[c] / posterior.draws.rows();
    posterior.explosive += explosive[c];
  }
  if (!posterior.draws.allFinite()) throw EstimationError("the sampler's draws overflowed");
  return posterior;
}

}  // namespace eigenpanel::factors
