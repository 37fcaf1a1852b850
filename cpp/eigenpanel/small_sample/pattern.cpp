#include "eigenpanel/small_sample/pattern.hpp"

namespace eigenpanel {
namespace {

using SomeLanes = Eigen::Array<double, kRowPadding, 1>;

// The rows over a pattern's periods, once for all of its aligned lanes.
RowMatrix at_periods(const IndexVector& periods, const ConstRows& whole) {
  RowMatrix part(whole.rows(), periods.size());
  for (Index r = 0; r < part.rows(); ++r) {
    for (Index j = 0; j < part.cols(); ++j) part(r, j) = whole(r, periods[j]);
  }
  return part;
}

void add_at_periods(const IndexVector& periods, const ConstRows& part, double* whole,
                    Index whole_length) {
  for (Index r = 0; r < part.rows(); ++r, whole += whole_length) {
    for (Index j = 0; j < part.cols(); ++j) whole[periods[j]] += part(r, j);
  }
}

}  // namespace

RowMatrix Pattern::gather(const ConstRows& whole) const {
  if (periods.size() == width()) return at_periods(periods, whole);
  RowMatrix part(whole.rows(), width());
  double* to = part.data();
  for (Index r = 0; r < part.rows(); ++r) {
    for (const Index period : periods) {
      const double value = whole(r, period);
      for (const double* end = to + lanes.count; to < end; to += kRowPadding) {
        SomeLanes::Map(to).setConstant(value);
      }
    }
  }
  return part;
}

void Pattern::scatter(const ConstRows& part, double* whole, Index whole_length) const {
  if (periods.size() == width()) return add_at_periods(periods, part, whole, whole_length);
  for (Index r = 0; r < part.rows(); ++r, whole += whole_length) {
    const double* from = part.row(r).data();
    for (const Index period : periods) {
      SomeLanes sums = SomeLanes::Zero();
      for (const double* end = from + lanes.count; from < end; from += kRowPadding) {
        sums += SomeLanes::Map(from);
      }
      whole[period] += sums.sum();
    }
  }
}

// A row of aligned lanes is an ordinary matrix of periods x lanes.
void Pattern::combine(const ConstRows& a, const ConstRows& whole, Rows to, Update update) const {
  if (periods.size() == width()) return lanes.multiply(a, gather(whole), to, update);
  const Index count = lanes.count;
  const RowMatrix shared = at_periods(periods, whole);
  for (Index i = 0; i < a.rows(); ++i) {
    multiply(shared.transpose(), rows_at(a.row(i).data(), shared.rows(), count, count),
             rows_at(to.row(i).data(), shared.cols(), count, count), update);
  }
}

RowMatrix Pattern::dots(const ConstRows& part, const ConstRows& whole) const {
  if (periods.size() == width()) return lanes.dots(part, gather(whole));
  const Index count = lanes.count;
  const RowMatrix shared = at_periods(periods, whole);
  RowMatrix result(part.rows(), shared.rows() * count);
  for (Index i = 0; i < part.rows(); ++i) {
    multiply(shared, rows_at(part.row(i).data(), shared.cols(), count, count),
             rows_at(result.row(i).data(), shared.rows(), count, count));
  }
  return result;
}

void Pattern::scatter_product(const ConstRows& a, const ConstRows& part, double* whole,
                              Index whole_length) const {
  if (periods.size() == width()) {
    return scatter(lanes.turned_product(a, part), whole, whole_length);
  }
  const Index count = lanes.count;
  RowMatrix sums(a.cols() / count, periods.size());
  for (Index i = 0; i < a.rows(); ++i) {
    multiply_transposed(rows_at(a.row(i).data(), sums.rows(), count, count),
                        rows_at(part.row(i).data(), sums.cols(), count, count), sums);
    add_at_periods(periods, sums, whole, whole_length);
  }
}

PerLane Pattern::mean_weight() const {
  return lanes.dot(root_weights.transpose(), root_weights.transpose()) / length();
}

RowMatrix Pattern::weights_by_period(Index whole_length) const {
  RowMatrix weights = RowMatrix::Zero(lanes.count, whole_length);
  const Index count = length(), step = periods.size() / count;
  for (Index lane = 0; lane < lanes.count; ++lane) {
    const std::int64_t* own = &periods[place_of(0, lane)];
    for (Index t = 0; t < count; ++t) {
      const double root = root_weights[t * lanes.count + lane];
      weights(lane, own[t * step]) = root * root;
    }
  }
  return weights;
}

}  // namespace eigenpanel
