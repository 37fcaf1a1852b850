// What the tests compare the core with: plain loops that share no code with it.
#pragma once

#include <doctest/doctest.h>

#include <functional>
#include <initializer_list>
#include <vector>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/profile/coordinates.hpp"
#include "eigenpanel/profile/gram_profile.hpp"

namespace eigenpanel::testing {

Vector vector_of(std::initializer_list<double> entries);
// These rows in the top left corner of a square of zeros.
Matrix corner(Index size, std::initializer_list<std::initializer_list<double>> rows);
Matrix diagonal(Index size, const Vector& entries);

// a b and a'b
Matrix plain_product(const Matrix& a, const Matrix& b);
Matrix plain_inner(const Matrix& a, const Matrix& b);
// The largest difference; infinite if the shapes differ or an entry is NaN.
double distance(const Matrix& a, const Matrix& b);

// By Jacobi rotations in extended precision, largest first.
Vector plain_eigenvalues(const Matrix& symmetric);
// The sum of the `rank` largest eigenvalues of (a'b + b'a) / 2, and that of the others.
double head(const Matrix& a, const Matrix& b, Index rank);
double tail(const Matrix& a, const Matrix& b, Index rank);

// Runs the check with the kernels of each instruction set that this processor has.
void for_each_instruction_set(const std::function<void()>& check);

using Variables = std::vector<Matrix>;
Variables random_variables(Random& random, Index count, Index rows, Index cols);
// sum_j a_j Z_j
Matrix mix(const Variables& z, const Vector& a);
GramBlocks blocks_of(const Variables& z);

// An outcome and its regressors, in the coordinates of the search.
struct Panel {
  explicit Panel(const Variables& raw);

  Coordinates coordinates;
  Variables z;
  GramBlocks blocks;
};

// Coordinates in which gamma is beta.
Coordinates unit_coordinates(Index regressors);

inline doctest::Approx close_to(double value, double share = 1e-12) {
  return doctest::Approx(value).epsilon(share).scale(0);
}

}  // namespace eigenpanel::testing
