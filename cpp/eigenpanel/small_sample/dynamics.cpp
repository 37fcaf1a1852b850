#include "eigenpanel/small_sample/dynamics.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace eigenpanel {
namespace {

// Series over the calendar, gaps included, from each lane's first period. A row is a period, and
// holds all the series, each with its lanes.
class Calendar {
 public:
  Calendar(const Pattern& pattern, Index series)
      : lanes_(pattern.lanes.count), series_(series), starts_(pattern.width()) {
    const Vector gaps = pattern.by_gap([](Index gap) { return static_cast<double>(gap); });
    for (Index j = 0; j < lanes_; ++j) starts_[j] = j;
    for (Index j = lanes_; j < starts_.size(); ++j) {
      starts_[j] = starts_[j - lanes_] + static_cast<Index>(gaps[j]) * width();
    }
    span_ = starts_.tail(lanes_).maxCoeff() / width() + 1;
  }

  // With zeros in the gaps, and cell j of each series multiplied by scales[j].
  RowMatrix spread(const RowMatrix& series, const Vector& scales) const {
    RowMatrix days = RowMatrix::Zero(span_, width());
    for (Index r = 0; r < series_; ++r) {
      double* to = days.data() + r * lanes_;
      for (Index j = 0; j < starts_.size(); ++j) to[starts_[j]] = series(r, j) * scales[j];
    }
    return days;
  }

  // The reverse, reading `shift` periods later, and zero beyond the ends.
  RowMatrix collect(const RowMatrix& days, Index shift, const Vector& scales) const {
    RowMatrix series(series_, starts_.size());
    for (Index r = 0; r < series_; ++r) {
      const Index offset = shift * width() + r * lanes_;
      for (Index j = 0; j < starts_.size(); ++j) {
        const Index at = starts_[j] + offset;
        series(r, j) = at >= 0 && at < days.size() ? days(at) * scales[j] : 0;
      }
    }
    return series;
  }

 private:
  Index width() const { return series_ * lanes_; }

  Index lanes_, series_, span_;
  IndexVector starts_;  // of each cell of the first series
};

// z_t += sum_l a_l z_(t - l) down the rows of `forward`, and the same up those of `backward`.
void run_recursions(const std::vector<Index>& lags, const Vector& a, RowMatrix& forward,
                    RowMatrix& backward) {
  const Index span = forward.rows(), width = forward.cols();
  for (Index t = 1; t < span; ++t) {
    double *now = forward.row(t).data(), *mirrored = backward.row(span - 1 - t).data();
    for (std::size_t l = 0; l < lags.size() && lags[l] <= t; ++l) {
      const Index step = lags[l] * width;
      const double coefficient = a[l];
      for (Index j = 0; j < width; ++j) now[j] += coefficient * now[j - step];
      for (Index j = 0; j < width; ++j) mirrored[j] += coefficient * mirrored[j + step];
    }
  }
}

}  // namespace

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

// The test of Schur and Cohn: Levinson's recursion, run backwards, gives partial autocorrelations.
bool Dynamics::grows_less(const Vector& gamma, double growth) const {
  if (lags.empty()) return true;
  const Vector given = coefficients(gamma);
  Vector a = Vector::Zero(lags.back());
  for (Index l = 0; l < count(); ++l) a[lags[l] - 1] = given[l] / std::pow(growth, lags[l]);
  for (Index p = a.size() - 1; p >= 0; --p) {
    const double partial = a[p];
    if (!(std::abs(partial) < 1)) return false;
    const Vector mirrored = a.head(p).reverse();
    a.head(p) = (a.head(p) + partial * mirrored) / (1 - partial * partial);
  }
  return true;
}

// Phi_l = W L^l Psi W^-1 with Psi = (1 - a(L))^-1, which has a zero diagonal, so tr(M Phi_l) is
// minus the sum of q'Phi_l q over the basis. The recursions run over the calendar, gaps included.
LagTraces lag_traces(const Dynamics& dynamics, const Vector& a, const Pattern& pattern,
                     const Projector& projector) {
  const std::vector<Index>& lags = dynamics.lags;
  const Lanes& lanes = pattern.lanes;
  const RowMatrix& basis = projector.basis;
  const Index count = dynamics.count(), width = pattern.width(), rank = projector.to_own.rows();
  LagTraces traces{RowMatrix::Zero(count, lanes.count), RowMatrix::Zero(count, count * lanes.count),
                   RowMatrix::Zero(count * rank, width), RowMatrix::Zero(count, width)};
  if (basis.rows() == 0) return traces;
  const Vector &scales = projector.whitening.own(), inverse_scales = scales.cwiseInverse();
  const Calendar calendar(pattern, basis.rows());
  RowMatrix forward = calendar.spread(basis, inverse_scales);
  RowMatrix backward = calendar.spread(basis, scales);
  run_recursions(lags, a, forward, backward);

  for (Index l = 0; l < count; ++l) {
    for (Index k = 0; k < count; ++k) {
      const Index overlap = (forward.rows() - lags[l] - lags[k]) * forward.cols();
      if (overlap <= 0) continue;
      lanes.multiply_transposed(in_rows_of(backward.size(), backward).rightCols(overlap),
                                in_rows_of(forward.size(), forward).leftCols(overlap),
                                traces.slopes.block(l, k * lanes.count, 1, lanes.count),
                                Update::kSubtract);
    }
    RowMatrix past = calendar.collect(forward, -lags[l], scales);
    const RowMatrix future = calendar.collect(backward, lags[l], inverse_scales);
    lanes.multiply_transposed(in_rows_of(basis.size(), basis), in_rows_of(past.size(), past),
                              traces.values.row(l), Update::kSubtract);
    for (Index j = 0; j < basis.rows(); ++j) {
      traces.diagonals.row(l) -= basis.row(j).cwiseProduct(future.row(j));
    }
    past += future;
    lanes.multiply(projector.to_own, past, traces.by_factor.middleRows(l * rank, rank),
                   Update::kSubtract);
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
    const Index lanes = fit.lanes.count;
    const auto period = [&](Index j) {
      return c.pattern.periods[c.pattern.place_of(j / lanes, j % lanes)];
    };
    const RowsMap e = whole.residuals(g);
    RowMatrix past = RowMatrix::Zero(c.size, e.cols());
    for (Index s = lanes; s < e.cols(); ++s) {
      const std::int64_t earliest = cohorts.places[period(s)] - bandwidth;
      for (Index t = s - lanes; t >= 0 && cohorts.places[period(t)] >= earliest; t -= lanes) {
        past.col(s) += fit.basis.col(t).dot(fit.basis.col(s)) * e.col(t);
      }
    }
    const auto known = fit.basis.topRows(cohorts.known_factors.rows());
    fit.lanes.multiply(fit.lanes.dots(past, known), known, past, Update::kSubtract);
    past = fit.whitening.transposed_times(past);
    c.for_members([&](Index m, Index i, Index lane) {
      const Index entity = cohorts.order[c.first + m];
      for (Index s = lane; s < e.cols(); s += lanes) {
        const double weight = cohorts.root_weight[c.first + m] * past(i, s);
        const Index t = period(s);
        for (Index k = 1; k < panel.variables; ++k) {
          term[k - 1] += weight * panel.variable(k)(entity, t);
        }
      }
    });
  });
}

}  // namespace eigenpanel
