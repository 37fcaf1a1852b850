#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/backtracking.hpp"
#include "eigenpanel/linalg/band_matrix.hpp"
#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"
#include "support.hpp"

namespace eigenpanel::testing {
namespace {

Matrix positive_definite(Random& random, Index size) {
  const Matrix a = random.normal(2 * size + 3, size);
  return plain_inner(a, a) / a.rows();
}

double from_orthonormal(const Matrix& q) {
  return distance(plain_inner(q, q), Matrix::Identity(q.cols(), q.cols()));
}

CgSystem system_of(const Matrix& a, const Matrix& preconditioner) {
  return {
      [a](const RowMatrix& x) { return RowMatrix(plain_product(a, x)); },
      [preconditioner](const RowMatrix& x) { return RowMatrix(plain_product(preconditioner, x)); }};
}

TEST_CASE("conjugate gradients: the solution, its residual and its gain agree") {
  Random random(18);
  const Matrix a = positive_definite(random, 12), x = random.normal(12, 2), b = plain_product(a, x);
  const CgSystem system = system_of(a, diagonal(12, a.diagonal().cwiseInverse()));
  const CgSolution solved = conjugate_gradients(system, b, {0, 0, 1e-26}, 50);
  CHECK(distance(solved.x, x) < 1e-11);
  CHECK(solved.gain == close_to(plain_inner(b, x).trace()));
  CHECK((solved.is_convex() && !solved.is_out_of_steps));

  const CgSolution cut = conjugate_gradients(system, b, {0, 0, 1e-26}, 3);
  CHECK((cut.is_out_of_steps && cut.steps == 3));
  CHECK(distance(cut.residual, b - plain_product(a, cut.x)) < 1e-13);
  const CgSolution rough = conjugate_gradients(system, b, {0, 1e-3, 0}, 50);
  CHECK(rough.steps < solved.steps);
  CHECK(rough.gain == close_to(solved.gain, 1e-2));
}

TEST_CASE("conjugate gradients: a step for each distinct eigenvalue after preconditioning") {
  const CgSystem system = system_of(diagonal(4, vector_of({1, 2, 30, 60})),
                                    diagonal(4, vector_of({1, 0.5, 0.1, 0.05})));
  CHECK(conjugate_gradients(system, Matrix::Ones(4, 1), {0, 0, 1e-24}, 50).steps == 2);
}

TEST_CASE("conjugate gradients: they stop at negative curvature, or go a set way along it") {
  const Matrix a = diagonal(2, vector_of({1, -3})), b = vector_of({1, 1});
  const CgSystem system = system_of(a, Matrix::Identity(2, 2));
  const CgSolution stopped = conjugate_gradients(system, b, {}, 50);
  CHECK(distance(stopped.downward, b) == 0);
  CHECK(distance(stopped.x, Vector::Zero(2)) == 0);
  const CgSolution stretched = conjugate_gradients(system, b, {0, 0, 0, 2}, 50);
  CHECK(distance(stretched.x, 2 * b) < 1e-15);
  CHECK(stretched.gain == close_to(2 * 4 - 4 * (1 - 3)));
}

TEST_CASE("backtracking: it returns the first share accepted, and tries none that is too short") {
  std::vector<double> tried;
  const auto up_to = [&](double longest) {
    tried.clear();
    return backtrack({0.5, 4, 1.0 / 128},
                     [&](double t) { return tried.push_back(t), t <= longest; });
  };
  CHECK(up_to(1).value() == 0.5);
  CHECK(up_to(0.2).value() == 0.125);
  CHECK_FALSE(up_to(0.01).has_value());
  CHECK(tried == std::vector<double>{0.5, 0.125, 0.03125});
}

TEST_CASE("decompositions: Cholesky's factor and the solves with it") {
  for_each_instruction_set([] {
    Random random(19);
    for (const Index size : {1, 2, 5, 13}) {
      const Matrix a = positive_definite(random, size), b = random.normal(size, 3);
      const Matrix lower = cholesky(a).value();
      CHECK(distance(plain_product(lower, lower.transpose()), a) < 1e-14);
      CHECK(distance(plain_product(lower, solve_lower(lower, b)), b) < 1e-13);
      CHECK(distance(plain_inner(lower, solve_lower_transposed(lower, b)), b) < 1e-13);
      CHECK(distance(plain_product(a, solve_cholesky(lower, b)), b) < 1e-13);
    }
    CHECK_FALSE(cholesky(corner(2, {{1, 2}, {2, 1}})).has_value());
  });
}

TEST_CASE("decompositions: QR finds the rank whatever the units of the columns") {
  Random random(20);
  Matrix a = random.normal(7, 4);
  a.col(3) = a.col(0) - a.col(1);
  const Matrix scaled = plain_product(a, diagonal(4, vector_of({1e-12, 1, 1e12, 1e6})));
  const Matrix basis = orthonormal_basis(scaled), rest = orthogonal_complement(scaled);
  REQUIRE((basis.cols() == 3 && rest.cols() == 4));
  CHECK(from_orthonormal(basis) + from_orthonormal(rest) < 1e-14);
  CHECK(distance(plain_product(basis, plain_inner(basis, a)), a) < 1e-14);
  CHECK(plain_inner(rest, a).norm() < 1e-14);
  const Matrix b = random.normal(7, 2), x = least_squares(scaled, b);
  CHECK(plain_inner(a, b - plain_product(scaled, x)).norm() < 1e-13);
}

TEST_CASE("decompositions: the thin and the truncated SVD, of tall and of wide matrices") {
  Random random(21);
  for (const Matrix& a : {random.normal(9, 4), random.normal(4, 9)}) {
    const Svd svd = thin_svd(a), leading = truncated_svd(RowMatrix(a), 2, {});
    CHECK(from_orthonormal(svd.left) + from_orthonormal(svd.right) < 1e-14);
    CHECK(distance(plain_product(a, svd.right), plain_product(svd.left, diagonal(4, svd.values))) <
          1e-13);
    CHECK(distance(svd.values.cwiseAbs2(), plain_eigenvalues(plain_inner(a, a)).head(4)) < 1e-12);
    CHECK(distance(plain_inner(leading.left, plain_product(a, leading.right)),
                   diagonal(2, svd.values.head(2))) < 1e-13);
  }
}

// With `is_singular`, one unknown has no equation, and must be left at zero.
void check_band_matrix(Index size, Index band, bool is_singular, Random& random) {
  Matrix dense = Matrix::Zero(size, size);
  BandMatrix banded(size, band);
  Vector x = random.normal(size, 1);
  const Index unseen = is_singular ? size / 2 : -1;
  if (is_singular) x[unseen] = 0;
  for (Index i = 0; i < size; ++i) {
    for (Index j = std::max<Index>(0, i - band); j <= i; ++j) {
      if (i == unseen || j == unseen) continue;
      banded.row(i)[j] = dense(i, j) = dense(j, i) = i == j ? band + 1 : random.uniform() - 0.5;
    }
  }
  Vector b = random.normal(size, 1);
  banded.times(x.data(), b.data());
  CHECK(distance(b, plain_product(dense, x)) < 1e-12);
  banded.factorise();
  banded.solve(b.data());
  CHECK(distance(b, x) < 1e-13);
}

TEST_CASE("band matrices: products and solves, from diagonal to full, and singular") {
  for_each_instruction_set([] {
    Random random(35);
    for (const Index size : {1, 6, 43, 101}) {
      for (const Index band : {Index{0}, Index{1}, Index{5}, Index{37}, size - 1}) {
        INFO("size ", size, ", band ", band);
        if (band >= size) continue;
        for (const bool is_singular : {false, true})
          check_band_matrix(size, band, is_singular, random);
      }
    }
    BandMatrix ones(2, 1);
    ones.row(0)[0] = ones.row(1)[0] = ones.row(1)[1] = 1;
    ones.factorise();
    Vector b = vector_of({3, 3});
    ones.solve(b.data());
    CHECK(distance(b, vector_of({3, 0})) == 0);
  });
}

void check_eigenpairs(const Matrix& a, const Eigenpairs& pairs, const Vector& expected) {
  const double rounding = 1e-13 * a.norm();
  CHECK(distance(pairs.values, expected) <= rounding);
  CHECK(from_orthonormal(pairs.vectors) < 1e-12);
  CHECK(distance(plain_product(a, pairs.vectors),
                 plain_product(pairs.vectors, diagonal(expected.size(), expected))) <= rounding);
}

TEST_CASE("eigenpairs: all and the leading ones, also if tied, negative or in rising order") {
  for_each_instruction_set([] {
    Random random(22);
    for (const Index size : {1, 2, 3, 8, 21}) {
      const Matrix any = random.normal(size, size), thin = random.normal(1, size);
      for (const Matrix& a :
           Variables{any + any.transpose(), plain_inner(thin, thin), Matrix::Identity(size, size),
                     Matrix::Zero(size, size), diagonal(size, Vector::LinSpaced(size, -1, 2))}) {
        const Vector values = plain_eigenvalues(a);
        check_eigenpairs(a, symmetric_eigen(a), values);
        for (const Index count : {Index{1}, std::min<Index>(size, 3)}) {
          check_eigenpairs(a, leading_eigen(a, count), values.head(count));
        }
      }
    }
    const Matrix broken = corner(3, {{1, kInfinity}, {kInfinity, 1}});
    CHECK_THROWS_AS(symmetric_eigen(broken), EstimationError);
    CHECK_THROWS_AS(leading_eigen(broken, 1), EstimationError);
  });
}

}  // namespace
}  // namespace eigenpanel::testing
