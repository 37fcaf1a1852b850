#include "support.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/instruction_sets.hpp"

namespace eigenpanel::testing {
namespace {

Vector mixed_eigenvalues(const Matrix& a, const Matrix& b) {
  const Matrix one_way = plain_inner(a, b), other_way = plain_inner(b, a);
  return plain_eigenvalues((one_way + other_way) / 2);
}

Matrix moments_of(const Variables& z) {
  Matrix moments(z.size(), z.size());
  for (Index j = 0; j < moments.rows(); ++j) {
    for (Index k = 0; k < moments.rows(); ++k) moments(j, k) = plain_inner(z[j], z[k]).trace();
  }
  return moments;
}

Variables mixes(const Variables& raw, const Matrix& mixing) {
  Variables z;
  for (Index j = 0; j < mixing.rows(); ++j) z.push_back(mix(raw, mixing.row(j).transpose()));
  return z;
}

Coordinates coordinates_of(const Variables& raw) {
  const Index count = raw.size();
  return find_coordinates(count, [&](const Matrix& mixing) {
    Vector sums(count * count + count);
    std::copy_n(moments_of(mixes(raw, mixing)).data(), count * count, sums.data());
    for (Index j = 0; j < count; ++j) sums[count * count + j] = raw[j].squaredNorm();
    return sums;
  });
}

}  // namespace

Vector vector_of(std::initializer_list<double> entries) {
  Vector v(entries.size());
  std::copy(entries.begin(), entries.end(), v.data());
  return v;
}

Matrix corner(Index size, std::initializer_list<std::initializer_list<double>> rows) {
  Matrix a = Matrix::Zero(size, size);
  Index i = 0;
  for (const auto& row : rows) {
    Index j = 0;
    for (const double entry : row) a(i, j++) = entry;
    ++i;
  }
  return a;
}

Matrix diagonal(Index size, const Vector& entries) {
  Matrix a = Matrix::Zero(size, size);
  for (Index i = 0; i < entries.size(); ++i) a(i, i) = entries[i];
  return a;
}

Matrix plain_inner(const Matrix& a, const Matrix& b) {
  Matrix c(a.cols(), b.cols());
  const Index depth = a.rows();
  for (Index i = 0; i < c.rows(); ++i) {
    for (Index j = 0; j < c.cols(); ++j) {
      const double *left = a.data() + i * depth, *right = b.data() + j * depth;
      long double sum = 0;
      for (Index d = 0; d < depth; ++d) sum += static_cast<long double>(left[d]) * right[d];
      c(i, j) = static_cast<double>(sum);
    }
  }
  return c;
}

Matrix plain_product(const Matrix& a, const Matrix& b) { return plain_inner(a.transpose(), b); }

double distance(const Matrix& a, const Matrix& b) {
  if (a.rows() != b.rows() || a.cols() != b.cols()) return kInfinity;
  double most = 0;
  for (Index i = 0; i < a.size(); ++i) {
    const double difference = std::abs(a.data()[i] - b.data()[i]);
    most = std::isnan(difference) ? kInfinity : std::max(most, difference);
  }
  return most;
}

Vector plain_eigenvalues(const Matrix& symmetric) {
  constexpr int kSweeps = 12;
  const Index n = symmetric.rows();
  std::vector<long double> entries(symmetric.data(), symmetric.data() + n * n);
  long double* a = entries.data();
  const double negligible = 1e-20 * symmetric.norm();
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (Index p = 0; p < n; ++p) {
      for (Index q = 0; q < p; ++q) {
        if (std::abs(a[p * n + q]) <= negligible) continue;
        const long double angle = std::atan(2 * a[p * n + q] / (a[p * n + p] - a[q * n + q])) / 2;
        const long double c = std::cos(angle), s = std::sin(angle);
        const auto rotate = [&](long double& x, long double& y) {
          const long double before = x;
          x = c * x + s * y;
          y = c * y - s * before;
        };
        for (Index k = 0; k < n; ++k) rotate(a[p * n + k], a[q * n + k]);
        for (Index k = 0; k < n; ++k) rotate(a[k * n + p], a[k * n + q]);
      }
    }
  }
  Vector values(n);
  for (Index i = 0; i < n; ++i) values[i] = static_cast<double>(a[i * n + i]);
  std::sort(values.data(), values.data() + n, std::greater<>());
  return values;
}

double head(const Matrix& a, const Matrix& b, Index rank) {
  return mixed_eigenvalues(a, b).head(rank).sum();
}

double tail(const Matrix& a, const Matrix& b, Index rank) {
  return mixed_eigenvalues(a, b).tail(a.cols() - rank).sum();
}

// The portable set comes last, and so is in use afterwards as it was before.
void for_each_instruction_set(const std::function<void()>& check) {
  for (const std::string& instruction_set : instruction_sets()) {
    CAPTURE(instruction_set);
    use_instruction_set(instruction_set);
    REQUIRE(kernels->instruction_set == instruction_set);
    check();
  }
}

Variables random_variables(Random& random, Index count, Index rows, Index cols) {
  Variables z;
  for (Index j = 0; j < count; ++j) z.push_back(random.normal(rows, cols));
  return z;
}

Matrix mix(const Variables& z, const Vector& a) {
  Matrix total = Matrix::Zero(z[0].rows(), z[0].cols());
  for (Index j = 0; j < a.size(); ++j) total += a[j] * z[j];
  return total;
}

GramBlocks blocks_of(const Variables& z) {
  const Index size = z[0].cols(), count = z.size();
  Matrix beside(z[0].rows(), count * size);
  for (Index j = 0; j < count; ++j) beside.middleCols(j * size, size) = z[j];
  const RowMatrix stacked = plain_inner(beside, beside);
  return {stacked, size, size, 1, moments_of(z)};
}

Panel::Panel(const Variables& raw)
    : coordinates(coordinates_of(raw)), z(mixes(raw, coordinates.mixing)), blocks(blocks_of(z)) {}

Coordinates unit_coordinates(Index regressors) {
  Coordinates c;
  c.origin = Vector::Zero(regressors);
  c.scale = Matrix::Identity(regressors, regressors);
  return c;
}

}  // namespace eigenpanel::testing
