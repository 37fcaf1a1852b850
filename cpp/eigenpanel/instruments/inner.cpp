#include "eigenpanel/instruments/inner.hpp"

namespace eigenpanel {
namespace {

// In units of reach: long beside the error of step 1, and short beside its curvature.
constexpr double kDifferenceStep = 1e-2;

}  // namespace

InnerRegression::InnerRegression(const Regression& regression, const GramBlocks* blocks,
                                 const Roles& roles, const FitOptions& options, Vector reach,
                                 const Execution& execution)
    : regression_(regression),
      roles_(roles),
      options_(options),
      reach_(std::move(reach)),
      execution_(execution) {
  if (blocks) profile_.emplace(*blocks, options.rank);
}

InnerFit InnerRegression::follow(const InnerFit& from, const Vector& alpha) {
  return solve(from, alpha, Search::kLocal);
}

InnerFit InnerRegression::search(const InnerFit& from, const Vector& alpha) {
  return solve(from, alpha, options_.search.search);
}

InnerFit InnerRegression::solve(const InnerFit& from, const Vector& alpha, Search search) {
  const Coordinates& c = roles_.coordinates;
  FitOptions request;
  request.rank = options_.rank;
  request.restrictions = roles_.holding(alpha, roles_.valid);
  request.search = {search, options_.search.backend, c.beta(from.point), from.factors,
                    options_.search.seed};
  InnerFit fit;
  fit.alpha = alpha;
  if (profile_) {
    const SearchSpace space(c, request.restrictions);
    SearchResult found;
    if (search == Search::kLocal) {
      found.minima.add(
          descend(*profile_, space, space.nearest_to_gamma(from.point), {}, execution_));
    } else {
      found = search_gram(profile_->blocks(), {c, space, request.rank, request.search, execution_});
    }
    const LocalMinimum& best = found.minima.best();
    fit.point = space.gamma(best.theta);
    fit.squares = best.value;
    fit.ending = best.ending;
    fit.is_proven = found.proof.verdict == Verdict::kProven || request.rank == 0;
  } else {
    Fit found = regression_.fit(request, execution_);
    fit.point = c.gamma(found.beta);
    fit.squares = found.sums.squared_error;
    fit.ending = found.factors_diverge ? Ending::kDiverged : found.ending;
    if (found.is_exact) fit.ending = Ending::kConverged;
    fit.is_proven = found.proof.verdict == Verdict::kProven;
    fit.factors = std::move(found.factors);
  }
  fit.gamma = roles_.gamma_of(fit.point, alpha);
  return fit;
}

Matrix InnerRegression::slopes(const InnerFit& at) {
  if (profile_) {
    profile_->value(homogeneous(at.point));
    return roles_.slopes(profile_->derivatives().hessian);
  }
  // The exact Hessian would need the Gram blocks. Where the distance can reach zero, the root does
  // not depend on the slopes, so that a one-sided difference will do.
  const Index count = at.alpha.size();
  const bool is_central = at.gamma.size() > count;
  Matrix slopes(at.gamma.size(), count);
  for (Index j = 0; j < count; ++j) {
    const double size = kDifferenceStep * reach_[j];
    const Vector step = size * Vector::Unit(count, j);
    const Vector below = is_central ? follow(at, at.alpha - step).gamma : at.gamma;
    slopes.col(j) = (below - follow(at, at.alpha + step).gamma) / (is_central ? 2 * size : size);
  }
  return slopes;
}

}  // namespace eigenpanel
