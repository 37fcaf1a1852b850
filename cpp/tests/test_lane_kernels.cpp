#include "eigenpanel/base/panel_kernels.hpp"
#include "table.hpp"

namespace eigenpanel::testing {
namespace {

// c = a b or c -= a b, with b or its transpose, against loops over one lane at a time.
void check_lane_product(Random& random, Index lanes, Index depth, bool is_transposed,
                        bool overwrite) {
  constexpr Index kRows = 2, kCols = 5;
  Table a(random, kRows, (depth + 1) * lanes), c(random, kRows, (kCols + 1) * lanes);
  Table b(random, is_transposed ? kCols : depth, ((is_transposed ? depth : kCols) + 1) * lanes);
  Table expected = c;
  for (Index i = 0; i < kRows; ++i) {
    for (Index at = 0; at < kCols * lanes; ++at) {
      const Index j = at / lanes, lane = at % lanes;
      double sum = 0;
      for (Index d = 0; d < depth; ++d) {
        sum += a(i, d * lanes + lane) * (is_transposed ? b(j, d * lanes + lane) : b(d, at));
      }
      expected(i, at) = overwrite ? sum : expected(i, at) - sum;
    }
  }
  const double sign = overwrite ? 1 : -1;
  const ProductOperands operands{a.data(), a.cols, lanes, b.data(), b.cols,
                                 c.data(), c.cols, depth, sign,     overwrite};
  (is_transposed ? panel_kernels->multiply_lanes_transposed : panel_kernels->multiply_lanes)(
      operands, kRows, kCols, lanes);
  CHECK(distance(c, expected) < 1e-14);
}

TEST_CASE("kernels: products of matrices in lanes") {
  for_each_instruction_set([] {
    Random random(41);
    for (const Index lanes : {4, 12, 28, 32}) {
      for (const Index depth : {1, 2, 3, 4, 7}) {
        for (int variant = 0; variant < 4; ++variant) {
          check_lane_product(random, lanes, depth, variant / 2, variant % 2);
        }
      }
    }
  });
}

TEST_CASE("kernels: subtract_products") {
  for_each_instruction_set([] {
    Random random(42);
    for (Index size = 0; size <= 9; ++size) {
      Table x(random, 4, 10), to(random, 1, 10), expected = to;
      for (Index j = 0; j < size; ++j) expected(0, j) = x(0, j) * x(1, j) - x(2, j) * x(3, j);
      panel_kernels->subtract_products(&x(0, 0), &x(1, 0), &x(2, 0), &x(3, 0), to.data(), size);
      CHECK(distance(to, expected) < 1e-15);
    }
  });
}

}  // namespace
}  // namespace eigenpanel::testing
