// Small matrices side by side. An entity with weights or gaps of its own has matrices so small that
// calling a product costs more than its arithmetic. Several such entities therefore share each
// matrix, which holds in place of every entry one number for each of them, its lane. A matrix of
// r x c is then stored as r x (c lanes). With one lane it is an ordinary matrix.
#pragma once

#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

inline constexpr Index kMostLanes = 32;

// A number for each lane.
using PerLane = Eigen::Array<double, 1, Eigen::Dynamic, Eigen::RowMajor, 1, kMostLanes>;

struct Lanes {
  Index count = 1;  // one, or a multiple of kRowPadding

  // c = a b, c = a'b and c = a b' in each lane, or += or -=.
  void multiply(const ConstRows& a, const ConstRows& b, Rows c,
                Update update = Update::kAssign) const;
  void multiply_turned(const ConstRows& a, const ConstRows& b, Rows c,
                       Update update = Update::kAssign) const;
  void multiply_transposed(const ConstRows& a, const ConstRows& b, Rows c,
                           Update update = Update::kAssign) const;
  // The same as new matrices.
  RowMatrix product(const ConstRows& a, const ConstRows& b) const;
  RowMatrix turned_product(const ConstRows& a, const ConstRows& b) const;
  RowMatrix dots(const ConstRows& a, const ConstRows& b) const;

  // Of single rows.
  PerLane dot(const ConstRows& a, const ConstRows& b) const;
  PerLane sum(const ConstRows& row) const;
  void add(const PerLane& constant, Rows row) const;

  PerLane entry(const ConstRows& m, Index row, Index col) const {
    return m.row(row).segment(col * count, count).array();
  }
  RowMatrix scaled(const PerLane& scale, const ConstRows& m) const;
  // Adds the matrices of all lanes to the ordinary matrix `total`.
  void add_up(const ConstRows& m, Rows total) const;
};

// a b and a b' as new matrices. Between matrices with lanes, a b' is the total over the lanes.
RowMatrix row_product(const Strided& a, const ConstRows& b);
RowMatrix row_dots(const ConstRows& a, const ConstRows& b);

// The same numbers in rows of another length.
template <class Contiguous>
auto in_rows_of(Index length, Contiguous& m) {
  return rows_at(m.data(), length > 0 ? m.size() / length : 0, length, length);
}

}  // namespace eigenpanel
