// The sizes reach every width of register, every block of rows, and what is left over from each.
#include <cmath>

#include "table.hpp"

namespace eigenpanel::testing {
namespace {

enum class ProductKind { kPlain, kTransposed, kMany };

struct ProductCase {
  ProductKind kind;
  Index rows, cols, depth;
  bool lower;
};

// Each row has a spare column, which must be neither read nor written.
double error_of_product(const ProductCase& p, int variant, Random& random) {
  const bool turns_b = p.kind == ProductKind::kTransposed, turns_a = !turns_b && variant % 2;
  const bool overwrite = variant % 3 == 0;
  const double sign = variant % 3 == 2 ? -1 : 1;
  const Index count = p.kind == ProductKind::kMany ? 2 : 1;
  Table a(random, turns_a ? p.depth : p.rows, (turns_a ? p.rows : p.depth) + 1);
  Table b(random, count * (turns_b ? p.cols : p.depth), (turns_b ? p.depth : p.cols) + 1);
  Table c(random, count * p.rows, p.cols + 1), expected = c;
  const ProductOperands o{a.data(),
                          turns_a ? 1 : a.cols,
                          turns_a ? a.cols : 1,
                          b.data(),
                          b.cols,
                          c.data(),
                          c.cols,
                          p.depth,
                          sign,
                          overwrite};
  if (p.kind == ProductKind::kMany) {
    kernels->multiply_many(o, p.rows, p.cols, count, p.depth * b.cols, p.rows * c.cols);
  } else {
    (turns_b ? kernels->multiply_transposed : kernels->multiply)(o, p.rows, p.cols, p.lower);
  }
  for (Index row = 0; row < count * p.rows; ++row) {
    const Index i = row % p.rows, skipped = row / p.rows * p.depth;
    for (Index j = 0; j < p.cols; ++j) {
      double sum = 0;
      for (Index d = 0; d < p.depth; ++d) {
        sum += (turns_a ? a(d, i) : a(i, d)) * (turns_b ? b(j, d) : b(skipped + d, j));
      }
      expected(row, j) = (overwrite ? 0 : expected(row, j)) + sign * sum;
      if (p.lower && j > i) expected(row, j) = c(row, j);
    }
  }
  return distance(c, expected);
}

void check_products(ProductKind kind) {
  Random random(23);
  const auto check = [&](const ProductCase& p, int variant) {
    INFO(p.rows, " x ", p.cols, ", depth ", p.depth, ", variant ", variant);
    CHECK(error_of_product(p, variant, random) < 1e-14 * p.depth);
  };
  for (const Index depth : {1, 2, 3, 4, 5, 6, 7, 130, 403}) {
    for (const Index rows : {1, 2, 3, 4, 7}) {
      int variant = static_cast<int>(depth + rows);
      for (const Index cols : {1, 2, 3, 4, 7, 8, 11, 14, 29}) {
        for (int again = 0; again < (depth < 100 ? 6 : 1); ++again) {
          check({kind, rows, cols, depth, false}, variant++);
        }
      }
      if (kind != ProductKind::kMany) check({kind, 3 * rows, 3 * rows, depth, true}, variant);
    }
  }
}

TEST_CASE("kernels: multiply") {
  for_each_instruction_set([] { check_products(ProductKind::kPlain); });
}

TEST_CASE("kernels: multiply_transposed") {
  for_each_instruction_set([] { check_products(ProductKind::kTransposed); });
}

TEST_CASE("kernels: multiply_many") {
  for_each_instruction_set([] { check_products(ProductKind::kMany); });
}

Matrix tridiagonal(const Vector& on, const Vector& beside) {
  Matrix t = diagonal(on.size(), on);
  for (Index i = 1; i < on.size(); ++i) t(i, i - 1) = t(i - 1, i) = beside[i - 1];
  return t;
}

void check_reduction(Index size, Random& random) {
  const Index width = padded(size);
  const Matrix any = random.normal(size, size), a = any + any.transpose();
  Matrix work = Matrix::Zero(width, size), reflectors = work, scratch = Matrix::Zero(width, 3);
  work.topRows(size) = a;
  Vector on(size), beside(size);
  kernels->tridiagonalise(work.data(), size, reflectors.data(), scratch.data(), on.data(),
                          beside.data());
  Matrix q = Matrix::Identity(size, size);
  for (Index k = 0; k + 1 < size; ++k) {
    const Matrix v = reflectors.col(k).head(size);
    q -= plain_product(plain_product(q, v), v.transpose());
  }
  CHECK(distance(plain_inner(q, q), Matrix::Identity(size, size)) < 1e-14);
  CHECK(distance(plain_inner(q, plain_product(a, q)), tridiagonal(on, beside)) < 1e-13);
  for (const Index count : {1, 9}) {
    for (const bool transposed : {false, true}) {
      Matrix x = random.normal(size, count);
      const Matrix expected = transposed ? plain_inner(q, x) : plain_product(q, x);
      kernels->reflect(reflectors.data(), size, x.data(), count, transposed);
      CHECK(distance(x, expected) < 1e-13);
    }
  }
}

TEST_CASE("kernels: tridiagonalise and reflect") {
  for_each_instruction_set([] {
    Random random(24);
    for (const Index size : {1, 2, 3, 4, 5, 6, 7, 8, 13, 18}) check_reduction(size, random);
  });
}

TEST_CASE("kernels: leading_values") {
  for_each_instruction_set([] {
    Random random(25);
    for (Index size = 1; size <= 12; ++size) {
      const Vector on = Table(random, size, 1).flat() / 3;
      Vector beside = Table(random, size, 1).flat() / 3;
      beside[size - 1] = 0;
      if (size % 3 == 0) beside[1] = 0;  // the largest values may then lie in the second part
      const Vector expected = plain_eigenvalues(tridiagonal(on, beside));
      for (const Index count : {Index{1}, (size + 1) / 2, size}) {
        Vector d = on, e = beside.cwiseAbs2();
        CHECK(kernels->leading_values(d.data(), e.data(), size, count));
        CHECK(distance(d.head(count), expected.head(count)) < 1e-14);
      }
    }
  });
}

TEST_CASE("kernels: add_up_lags") {
  for_each_instruction_set([] {
    Random random(26);
    for (const Index width : {3, 4, 11}) {
      for (const Index lags : {1, 3}) {
        constexpr Index kRows = 6;
        Table band(random, lags, width), from(random, 1 + kRows, width);
        Table to(random, kRows, width), expected = to;
        for (Index cell = 0; cell < kRows * width; ++cell) {
          const Index i = cell / width, s = cell % width;
          expected(i, s) = 0;
          for (Index lag = 1; lag <= lags; ++lag) {
            if (lag > s) band(lag - 1, s) = 0;
            if (lag <= s) expected(i, s) += band(lag - 1, s) * from(1 + i, s - lag);
          }
        }
        kernels->add_up_lags(band.data(), lags, width, &from(1, 0), kRows, to.data());
        CHECK(distance(to, expected) < 1e-14);
      }
    }
  });
}

TEST_CASE("kernels: add_autocovariances") {
  for_each_instruction_set([] {
    Random random(27);
    constexpr Index kRows = 5, kWidth = 12, kFirst = 4;
    for (const Index lags : {0, 1, 4}) {
      Table e(random, kRows, kWidth), by_period(random, lags + 1, kWidth + 3);
      Table by_row(random, kRows, 1), periods = by_period, rows = by_row;
      for (Index i = 0; i < kRows; ++i) {
        for (Index s = kFirst; s < kWidth; ++s) {
          rows(i, 0) += e(i, s) * e(i, s);
          for (Index lag = 0; lag <= lags; ++lag) periods(lag, s) += e(i, s) * e(i, s - lag);
        }
      }
      kernels->add_autocovariances(e.data(), kRows, kWidth, kFirst, lags, by_period.data(),
                                   by_period.cols, by_row.data());
      CHECK(distance(by_period, periods) + distance(by_row, rows) < 1e-14);
    }
  });
}

TEST_CASE("kernels: copy_and_check") {
  for_each_instruction_set([] {
    Random random(28);
    for (const Index size : {1, 16, 37}) {
      Table from(random, 1, size), to(random, 1, size);
      CHECK(kernels->copy_and_check(from.data(), to.data(), size));
      CHECK(distance(from, to) == 0);
      for (Index i = 0; i < size; ++i) {
        for (const double bad : {kInfinity, -kInfinity, std::nan("")}) {
          Table broken = from;
          broken(0, i) = bad;
          CHECK_FALSE(kernels->copy_and_check(broken.data(), to.data(), size));
        }
      }
    }
  });
}

TEST_CASE("kernels: copy_observed and weigh") {
  for_each_instruction_set([] {
    Random random(29);
    constexpr double kLeast = 0.2;
    for (Index size = 1; size <= 11; ++size) {
      Table x(random, 1, size + 1), weights(random, 1, size), to(random, 1, size + 1);
      Table holed = x, observed = to, weighed = to;
      double squares = 0;
      for (Index i = 0; i < size; ++i) {
        const double w = weights(0, i) = std::max(weights(0, i), 0.0);
        if (w == 0) holed(0, i) = std::nan("");
        observed(0, i) = w > 0 ? x(0, i) : 0;
        weighed(0, i) = std::max(w, kLeast) * x(0, i);
        squares += w * x(0, i) * x(0, i);
      }
      CHECK(std::abs(kernels->copy_observed(holed.data(), weights.data(), to.data(), size) -
                     squares) < 1e-14);
      CHECK(distance(to, observed) == 0);
      kernels->weigh(weights.data(), kLeast, x.data(), to.data(), size);
      CHECK(distance(to, weighed) == 0);
    }
  });
}

TEST_CASE("kernels: invert_packed, also with a direction that the weights do not see") {
  for_each_instruction_set([] {
    Random random(30);
    for (Index size = 1; size <= 7; ++size) {
      for (const bool is_singular : {false, true}) {
        Matrix a = random.normal(20, size), expected = Matrix::Identity(size, size);
        if (is_singular) a.col(size / 2).setZero(), expected(size / 2, size / 2) = 0;
        const Matrix gram = plain_inner(a, a);
        Table packed(random, size * (size + 1) / 2, 2);
        for (Index j = 0, p = 0; j < size; ++j) {
          for (Index k = 0; k <= j; ++k) packed(p++, 0) = gram(j, k);
        }
        Matrix inverse(size, size);
        kernels->invert_packed(packed.data(), 2, size, inverse.data());
        CHECK(distance(plain_product(inverse, gram), expected) < 1e-14);
        CHECK(distance(plain_product(inverse, expected), inverse) == 0);
      }
    }
  });
}

TEST_CASE("kernels: apply_inverses") {
  for_each_instruction_set([] {
    Random random(31);
    constexpr Index kCount = 3;
    for (Index size = 1; size <= 7; ++size) {
      Table inverses(random, kCount * size, size), b(random, kCount, size);
      Table to(random, kCount * size, 1), expected = to;
      for (Index row = 0; row < kCount * size; ++row) {
        expected(row, 0) = 0;
        for (Index k = 0; k < size; ++k) expected(row, 0) += inverses(row, k) * b(row / size, k);
      }
      kernels->apply_inverses(inverses.data(), size, kCount, b.data(), to.data());
      CHECK(distance(to, expected) < 1e-14);
    }
  });
}

}  // namespace
}  // namespace eigenpanel::testing
