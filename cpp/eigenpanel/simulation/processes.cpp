#include "eigenpanel/simulation/processes.hpp"

#include <cmath>

#include "eigenpanel/base/random.hpp"

namespace eigenpanel {
namespace {

// The ratio of uniforms (Kinderman and Monahan 1977). For (u, w) uniform on the set
// (u^2 + w^2)^3 <= u^4, the ratio w / u has density proportional to (1 + x^2)^-3: a t(5) with
// variance 1/3. It needs no logarithm, and a rejected draw is overwritten without a branch.
void fill_student(Random& random, double* draws, Index count) {
  const double width = 4 / std::sqrt(27.0);  // of the smallest box around the set
  const double scale = std::sqrt(3.0);
  for (Index filled = 0; filled < count;) {
    const double u = random.uniform();
    const double w = width * (random.uniform() - 0.5);
    const double u2 = u * u, radius2 = u2 + w * w;
    draws[filled] = scale * w / u;
    filled += radius2 * radius2 * radius2 <= u2 * u2;
  }
}

}  // namespace

RowMatrix student_errors(std::uint64_t seed, Index rows, Index cols, const Execution& execution) {
  Random random(seed);
  RowMatrix errors(rows, cols);
  for (Index i = 0; i < rows; ++i) {
    if (i % 1024 == 1023) execution.poll();
    fill_student(random, errors.data() + i * cols, cols);
  }
  return errors;
}

Vector student_burn_in(std::uint64_t seed, Index count, double rho, Index periods,
                       const Execution& execution) {
  Random random(seed);
  Vector state = Vector::Zero(count), errors(count);
  for (Index t = 0; t < periods; ++t) {
    execution.poll();
    fill_student(random, errors.data(), count);
    state = rho * state + errors;
  }
  return state;
}

RowMatrix autoregress(const ConstRows& shocks, double rho) {
  RowMatrix paths(shocks.rows(), shocks.cols());
  for (Index i = 0; i < shocks.rows(); ++i) {
    double state = 0;
    for (Index t = 0; t < shocks.cols(); ++t) paths(i, t) = state = rho * state + shocks(i, t);
  }
  return paths;
}

RowMatrix respond_through_lags(const ConstRows& shocks, const IndexVector& places,
                               const std::vector<OutcomeLag>& lags, const Vector& beta) {
  RowMatrix moves(1 + lags.size(), shocks.size());
  const Index span = places[places.size() - 1] - places[0] + 1;
  Vector outcome(span), level(span), now(moves.rows());
  const auto at = [](const Vector& series, Index day) { return day < 0 ? 0.0 : series[day]; };
  const auto past = [&](const OutcomeLag& lag, Index day) {
    if (lag.differences < 0) return at(level, day);
    return at(outcome, day) - lag.differences * at(outcome, day - 1);
  };
  for (Index i = 0; i < shocks.rows(); ++i) {
    for (Index day = 0, t = 0; day < span; ++day) {
      const bool is_column = places[t] - places[0] == day;
      now[0] = is_column && !std::isnan(shocks(i, t)) ? shocks(i, t) : 0;
      for (std::size_t l = 0; l < lags.size(); ++l) {
        now[1 + l] = lags[l].scale * past(lags[l], day - lags[l].lag);
        now[0] += beta[lags[l].regressor] * now[1 + l];
      }
      outcome[day] = now[0], level[day] = at(level, day - 1) + now[0];
      if (is_column) moves.col(i * shocks.cols() + t++) = now;
    }
  }
  return moves;
}

}  // namespace eigenpanel
