#include "eigenpanel/small_sample/dynamics.hpp"

#include <algorithm>
#include <map>

namespace eigenpanel {

Dynamics::Dynamics(const std::vector<OutcomeLag>& found, const Vector& beta,
                   const Matrix& directions) {
  const bool in_levels = std::any_of(found.begin(), found.end(),
                                     [](const OutcomeLag& lag) { return lag.differences < 0; });
  std::map<Index, Vector> by_lag;  // what each regressor holds of z_(t-l)
  const auto row_of = [&](Index lag) -> Vector& {
    return by_lag.try_emplace(lag, Vector::Zero(beta.size())).first->second;
  };
  if (in_levels) row_of(1);
  for (const OutcomeLag& lag : found) {
    const Index order = lag.differences + in_levels;
    double binomial = lag.scale;
    for (Index j = 0; j <= order; ++j) {
      row_of(lag.lag + j)[lag.regressor] += binomial;
      binomial *= -static_cast<double>(order - j) / (j + 1);
    }
  }
  Matrix held(by_lag.size(), beta.size());
  for (const auto& [lag, row] : by_lag) {
    held.row(count()) = row.transpose();
    lags.push_back(lag);
  }
  origin = product(held, beta);
  if (in_levels) origin[0] += 1;
  weights = product(held, directions);
}

// Phi_l = W L^l Psi W^-1 with Psi = (1 - a(L))^-1, which has a zero diagonal, so tr(M Phi_l) is
// minus the sum of q'Phi_l q over the basis. The recursions run over the calendar, gaps included.
LagTraces lag_traces(const Dynamics& dynamics, const Vector& a, const Pattern& pattern,
                     const Projector& projector) {
  const std::vector<Index>& lags = dynamics.lags;
  const Index count = dynamics.count(), length = pattern.length(), rank = projector.to_own.rows();
  const Vector& scales = projector.whitening.own();
  IndexVector at(length);
  for (Index t = 0; t < length; ++t) at[t] = t == 0 ? 0 : at[t - 1] + pattern.gaps[t];
  const Index span = at[length - 1] + 1;

  LagTraces traces{Vector::Zero(count), Matrix::Zero(count, count),
                   RowMatrix::Zero(count * rank, length), RowMatrix::Zero(count, length)};
  Vector forward(span), backward(span);
  for (Index j = 0; j < projector.basis.rows(); ++j) {
    const double* q = projector.basis.row(j).data();
    forward.setZero(), backward.setZero();
    for (Index t = 0; t < length; ++t) {
      forward[at[t]] = q[t] / scales[t], backward[at[t]] = q[t] * scales[t];
    }
    for (Index t = 1; t < span; ++t) {
      for (Index l = 0; l < count && lags[l] <= t; ++l) {
        forward[t] += a[l] * forward[t - lags[l]];
        backward[span - 1 - t] += a[l] * backward[span - 1 - t + lags[l]];
      }
    }
    for (Index l = 0; l < count; ++l) {
      for (Index k = 0; k < count; ++k) {
        const Index overlap = span - lags[l] - lags[k];
        if (overlap > 0) traces.slopes(l, k) -= backward.tail(overlap).dot(forward.head(overlap));
      }
      for (Index t = 0; t < length; ++t) {
        const double past = at[t] >= lags[l] ? forward[at[t] - lags[l]] * scales[t] : 0;
        const double future = at[t] + lags[l] < span ? backward[at[t] + lags[l]] / scales[t] : 0;
        traces.values[l] -= q[t] * past;
        traces.diagonals(l, t) -= q[t] * future;
        for (Index r = 0; r < rank; ++r) {
          traces.by_factor(l * rank + r, t) -= projector.to_own(r, j) * (past + future);
        }
      }
    }
  }
  projector.project(traces.by_factor);
  return traces;
}

// a1_k = sum_i sum_s x_iks sum_(s - M <= t < s) P[t, s] e_it, with x less its known factors.
Vector whitened_dynamic_term(const WhitenedFit& whole, const PanelBlock& panel, Index bandwidth) {
  const Cohorts& cohorts = whole.cohorts();
  return cohorts.sum(whole.execution(), panel.variables - 1, [&](Index g, double* term) {
    const Cohort& c = cohorts.all[g];
    const CohortFit& fit = whole.of(g);
    const IndexVector& periods = c.pattern.periods;
    const RowsMap e = whole.residuals(g);
    RowMatrix past = RowMatrix::Zero(c.size, e.cols());
    for (Index s = 1; s < e.cols(); ++s) {
      const std::int64_t earliest = cohorts.places[periods[s]] - bandwidth;
      for (Index t = s - 1; t >= 0 && cohorts.places[periods[t]] >= earliest; --t) {
        past.col(s) += fit.basis.col(t).dot(fit.basis.col(s)) * e.col(t);
      }
    }
    const auto known = fit.basis.topRows(cohorts.known_factors.rows());
    multiply(row_dots(past, known), known, past, Update::kSubtract);
    fit.whitening.apply_transposed(past);
    for (Index k = 1; k < panel.variables; ++k) {
      for (Index i = 0; i < c.size; ++i) {
        const RowMatrix x = c.pattern.gather(panel.variable(k).row(cohorts.order[c.first + i]));
        term[k - 1] += cohorts.root_weight[c.first + i] * x.row(0).dot(past.row(i));
      }
    }
  });
}

}  // namespace eigenpanel
