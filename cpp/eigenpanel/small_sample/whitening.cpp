#include "eigenpanel/small_sample/whitening.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/panel_kernels.hpp"

namespace eigenpanel {

GapFilter::GapFilter(Index gap, double rho) {
  const double carried = gap == 0 ? 0 : gap == 1 ? rho : std::pow(rho, gap);
  own = gap == 1 ? 1 : std::sqrt(1 - rho * rho) / std::sqrt(1 - carried * carried);
  previous = carried * own;
}

Whitening::Whitening(const Pattern& pattern, double rho, const Vector& period_scales)
    : lanes_(pattern.lanes.count), own_(pattern.width()), previous_(pattern.width()) {
  const GapFilter usual(1, rho), first(0, rho);
  const Index repeats = pattern.width() / pattern.periods.size();
  const double* roots = pattern.root_weights.data();
  double* __restrict own = own_.data(), * __restrict previous = previous_.data();
  for (Index place = 0; place < pattern.periods.size(); ++place) {
    const Index gap = pattern.gaps[place], back = gap == 0 ? 0 : lanes_;
    const GapFilter filter = gap == 1 ? usual : gap == 0 ? first : GapFilter(gap, rho);
    const double scale = period_scales[pattern.periods[place]];
    for (Index j = place * repeats; j < (place + 1) * repeats; ++j) {
      own[j] = filter.own * scale * roots[j];
      previous[j] = filter.previous * scale * roots[j - back];
    }
  }
}

void Whitening::apply(const ConstRows& from, Rows to) const {
  const Index width = own_.size(), back = lanes_;
  const double *own = own_.data(), *previous = previous_.data();
  for (Index i = 0; i < from.rows(); ++i) {
    const double* u = from.row(i).data();
    double* out = to.row(i).data();
    for (Index j = 0; j < back; ++j) out[j] = own[j] * u[j];
    panel_kernels->subtract_products(own + back, u + back, previous + back, u, out + back,
                                     width - back);
  }
}

RowMatrix Whitening::times(const ConstRows& rows) const {
  RowMatrix result(rows.rows(), rows.cols());
  apply(rows, result);
  return result;
}

RowMatrix Whitening::transposed_times(const ConstRows& rows) const {
  const Index width = own_.size(), on = lanes_;
  const double *own = own_.data(), *previous = previous_.data();
  RowMatrix result(rows.rows(), width);
  for (Index i = 0; i < rows.rows(); ++i) {
    const double* u = rows.row(i).data();
    double* out = result.row(i).data();
    panel_kernels->subtract_products(own, u, previous + on, u + on, out, width - on);
    for (Index j = width - on; j < width; ++j) out[j] = own[j] * u[j];
  }
  return result;
}

Colouring::Colouring(const Whitening& whitening)
    : lanes_(whitening.lanes_),
      scale_(whitening.own_.cwiseInverse()),
      carry_(whitening.previous_.cwiseProduct(scale_)) {}

RowMatrix Colouring::times(const ConstRows& rows) const {
  const Index width = scale_.size(), back = lanes_;
  const double *scale = scale_.data(), *carry = carry_.data();
  RowMatrix result(rows.rows(), width);
  for (Index i = 0; i < rows.rows(); ++i) {
    const double* e = rows.row(i).data();
    double* u = result.row(i).data();
    for (Index j = 0; j < back; ++j) u[j] = scale[j] * e[j];
    for (Index j = back; j < width && back > 1; ++j)
      u[j] = scale[j] * e[j] + carry[j] * u[j - back];
  }
  constexpr Index kAtOnce = 8;  // rows of one lane, whose recursions the processor can overlap
  for (Index first = 0; first < rows.rows() && back == 1; first += kAtOnce) {
    const Index end = std::min(first + kAtOnce, rows.rows());
    for (Index t = 1; t < width; ++t) {
      for (Index i = first; i < end; ++i) {
        result(i, t) = scale[t] * rows(i, t) + carry[t] * result(i, t - 1);
      }
    }
  }
  return result;
}

void Colouring::apply_transposed(Rows rows) const {
  const Index on = lanes_;
  const double* carry = carry_.data();
  for (Index i = 0; i < rows.rows(); ++i) {
    double* u = rows.row(i).data();
    for (Index j = scale_.size() - 1; j >= on; --j) u[j - on] += carry[j] * u[j];
    rows.row(i).array() *= scale_.transpose().array();
  }
}

Vector Colouring::variances() const {
  Vector variances = scale_.cwiseAbs2();
  for (Index j = lanes_; j < variances.size(); ++j) {
    variances[j] += carry_[j] * carry_[j] * variances[j - lanes_];
  }
  return variances;
}

}  // namespace eigenpanel
