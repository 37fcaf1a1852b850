#include "eigenpanel/counterfactual/net_panel.hpp"

#include <cmath>

namespace eigenpanel {
namespace {

template <class Cells>
void zero_unknown(Cells& cells) {
  cells = cells.unaryExpr([](double value) { return std::isnan(value) ? 0 : value; });
}

}  // namespace

NetPanel::NetPanel(const ImputationPanel& panel, const Vector& copies, const Vector& beta,
                   const Execution& execution)
    : additive(refit(panel, copies, 0, false, beta, std::nullopt, execution)) {
  const IndexVector all = every_entity(panel);
  outcome = imputation_errors(panel, additive.side, all, execution);
  weights = outcome.binaryExpr(panel.weights, [](double e, double w) { return e == e ? w : 0; });
  zero_unknown(outcome);
  for (Index k = 0; k < beta.size(); ++k) {
    if (additive.held[k]) continue;
    const ImputationPanel alone{panel.block, panel.block.variable(k + 1), panel.weights,
                                panel.known_factors};
    const TimeSide side{{}, additive.side.factors, additive.regressor_effects[free.size()], {}};
    zero_unknown(regressors.emplace_back(imputation_errors(alone, side, all, execution)));
    free.push_back(k);
  }
}

Refit NetPanel::raw(const Vector& slopes, const Matrix& time_effects) const {
  Refit fit = additive;
  fit.side.time_effects += time_effects;
  for (Index k = 0; k < slopes.size(); ++k) {
    fit.side.beta[free[k]] += slopes[k];
    fit.side.time_effects -= slopes[k] * additive.regressor_effects[k];
  }
  return fit;
}

TimeSide NetPanel::net(const TimeSide& side) const {
  TimeSide moved{Vector(free.size()), side.factors, side.time_effects - additive.side.time_effects,
                 side.penalty};
  for (Index k = 0; k < moved.beta.size(); ++k) {
    moved.beta[k] = side.beta[free[k]] - additive.side.beta[free[k]];
    moved.time_effects += moved.beta[k] * additive.regressor_effects[k];
  }
  zero_unknown(moved.time_effects);
  zero_unknown(moved.factors);
  return moved;
}

}  // namespace eigenpanel
