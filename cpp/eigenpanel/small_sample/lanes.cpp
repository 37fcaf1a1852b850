#include "eigenpanel/small_sample/lanes.hpp"

#include "eigenpanel/base/panel_kernels.hpp"

namespace eigenpanel {
namespace {

ProductOperands lane_operands(const ConstRows& a, const ConstRows& b, Rows& c, Index lanes,
                              Update update) {
  return {a.data(),
          a.outerStride(),
          lanes,
          b.data(),
          b.outerStride(),
          c.data(),
          c.outerStride(),
          a.cols() / lanes,
          update == Update::kSubtract ? -1.0 : 1.0,
          update == Update::kAssign};
}

}  // namespace

void Lanes::multiply(const ConstRows& a, const ConstRows& b, Rows c, Update update) const {
  if (count == 1) return eigenpanel::multiply(a, b, c, update);
  eigen_assert(a.cols() == b.rows() * count && a.rows() == c.rows() && b.cols() == c.cols());
  if (b.rows() == 0 && update == Update::kAssign) c.setZero();
  panel_kernels->multiply_lanes(lane_operands(a, b, c, count, update), c.rows(), c.cols() / count,
                                count);
}

void Lanes::multiply_turned(const ConstRows& a, const ConstRows& b, Rows c, Update update) const {
  if (count == 1) return eigenpanel::multiply(a.transpose(), b, c, update);
  eigen_assert(a.rows() == b.rows() && a.cols() == c.rows() * count && b.cols() == c.cols());
  if (b.rows() == 0 && update == Update::kAssign) c.setZero();
  ProductOperands operands = lane_operands(a, b, c, count, update);
  std::swap(operands.a_row, operands.a_col);
  operands.depth = a.rows();
  panel_kernels->multiply_lanes(operands, c.rows(), c.cols() / count, count);
}

void Lanes::multiply_transposed(const ConstRows& a, const ConstRows& b, Rows c,
                                Update update) const {
  if (count == 1) return eigenpanel::multiply_transposed(a, b, c, update);
  eigen_assert(a.cols() == b.cols() && a.rows() == c.rows() && b.rows() * count == c.cols());
  panel_kernels->multiply_lanes_transposed(lane_operands(a, b, c, count, update), c.rows(),
                                           b.rows(), count);
}

RowMatrix Lanes::product(const ConstRows& a, const ConstRows& b) const {
  RowMatrix c(a.rows(), b.cols());
  multiply(a, b, c);
  return c;
}

RowMatrix Lanes::turned_product(const ConstRows& a, const ConstRows& b) const {
  RowMatrix c(a.cols() / count, b.cols());
  multiply_turned(a, b, c);
  return c;
}

RowMatrix Lanes::dots(const ConstRows& a, const ConstRows& b) const {
  RowMatrix c(a.rows(), b.rows() * count);
  multiply_transposed(a, b, c);
  return c;
}

PerLane Lanes::dot(const ConstRows& a, const ConstRows& b) const {
  PerLane result(count);
  multiply_transposed(a, b, rows_at(result.data(), 1, count, count));
  return result;
}

PerLane Lanes::sum(const ConstRows& row) const {
  if (count == 1) return PerLane::Constant(1, row.row(0).sum());
  using Some = Eigen::Array<double, 1, kRowPadding>;
  PerLane total(count);
  for (Index first = 0; first < count; first += kRowPadding) {
    Some part = Some::Zero();
    for (Index j = first; j < row.cols(); j += count) part += Some::Map(row.data() + j);
    Some::Map(&total[first]) = part;
  }
  return total;
}

void Lanes::add(const PerLane& constant, Rows row) const {
  for (Index lane = 0; lane < count; ++lane) {
    const double value = constant[lane];
    for (Index j = lane; j < row.cols(); j += count) row.data()[j] += value;
  }
}

RowMatrix Lanes::scaled(const PerLane& scale, const ConstRows& m) const {
  if (count == 1) return scale[0] * m;
  RowMatrix result(m.rows(), m.cols());
  for (Index i = 0; i < m.rows(); ++i) multiply(scale.matrix(), m.row(i), result.row(i));
  return result;
}

void Lanes::add_up(const ConstRows& m, Rows total) const {
  for (Index i = 0; i < total.rows(); ++i) {
    for (Index j = 0; j < total.cols(); ++j)
      total(i, j) += m.row(i).segment(j * count, count).sum();
  }
}

RowMatrix row_product(const Strided& a, const ConstRows& b) {
  RowMatrix c(a.rows, b.cols());
  multiply(a, b, c);
  return c;
}

RowMatrix row_dots(const ConstRows& a, const ConstRows& b) {
  RowMatrix c(a.rows(), b.rows());
  multiply_transposed(a, b, c);
  return c;
}

}  // namespace eigenpanel
