#include "eigenpanel/small_sample/whitening.hpp"

#include <algorithm>
#include <cmath>

namespace eigenpanel {

Whitening::Whitening(const IndexVector& gaps, double rho)
    : own_(Vector::Ones(gaps.size())), previous_(Vector::Constant(gaps.size(), rho)) {
  own_[0] = std::sqrt(1 - rho * rho);
  previous_[0] = 0;
  for (Index t = 1; t < gaps.size(); ++t) {
    if (gaps[t] == 1) continue;
    const double carried = std::pow(rho, gaps[t]);
    own_[t] = own_[0] / std::sqrt(1 - carried * carried);
    previous_[t] = carried * own_[t];
  }
}

void Whitening::scale(const Vector& after, const Vector& before) {
  for (Index t = 0; t < own_.size(); ++t) {
    own_[t] *= after[t] * before[t];
    if (t > 0) previous_[t] *= after[t] * before[t - 1];
  }
}

void Whitening::apply(const ConstRows& from, Rows to) const {
  const Index rest = own_.size() - 1;
  for (Index i = 0; i < from.rows(); ++i) {
    const Eigen::Map<const Vector> u(from.row(i).data(), rest + 1);
    Eigen::Map<Vector> out(to.row(i).data(), rest + 1);
    out[0] = own_[0] * u[0];
    out.tail(rest) = own_.tail(rest).cwiseProduct(u.tail(rest)) -
                     previous_.tail(rest).cwiseProduct(u.head(rest));
  }
}

void Whitening::apply(Rows rows) const {
  for (Index i = 0; i < rows.rows(); ++i) {
    double* u = rows.row(i).data();
    for (Index t = own_.size() - 1; t > 0; --t) u[t] = own_[t] * u[t] - previous_[t] * u[t - 1];
    u[0] *= own_[0];
  }
}

void Whitening::apply_transposed(Rows rows) const {
  const Index last = own_.size() - 1;
  for (Index i = 0; i < rows.rows(); ++i) {
    double* u = rows.row(i).data();
    for (Index t = 0; t < last; ++t) u[t] = own_[t] * u[t] - previous_[t + 1] * u[t + 1];
    u[last] *= own_[last];
  }
}

void Whitening::undo(Rows rows) const {
  constexpr Index kAtOnce = 8;  // rows, whose recursions the processor can overlap
  for (Index first = 0; first < rows.rows(); first += kAtOnce) {
    const Index end = std::min(first + kAtOnce, rows.rows());
    for (Index i = first; i < end; ++i) rows(i, 0) /= own_[0];
    for (Index t = 1; t < own_.size(); ++t) {
      const double scale = 1 / own_[t], carry = previous_[t] * scale;
      for (Index i = first; i < end; ++i) rows(i, t) = scale * rows(i, t) + carry * rows(i, t - 1);
    }
  }
}

void Whitening::undo_transposed(Rows rows) const {
  for (Index i = 0; i < rows.rows(); ++i) {
    double *u = rows.row(i).data(), carried = 0;
    for (Index t = own_.size() - 1; t >= 0; --t) {
      u[t] = (u[t] + carried) / own_[t];
      carried = previous_[t] * u[t];
    }
  }
}

}  // namespace eigenpanel
