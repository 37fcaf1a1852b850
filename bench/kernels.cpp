// Microbenchmarks of the kernels, each beside Eigen's own routine for the same job.
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <string>

#include "eigenpanel/base/instruction_sets.hpp"
#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace {

using namespace eigenpanel;

template <class Work>
double least_seconds(Work&& work) {
  using Clock = std::chrono::steady_clock;
  const auto since = [](Clock::time_point t) {
    return std::chrono::duration<double>(Clock::now() - t).count();
  };
  double best = kInfinity;
  for (const auto start = Clock::now(); since(start) < 0.2;) {
    const auto turn = Clock::now();
    int calls = 0;
    for (int batch = 1; since(turn) < 1e-3; calls += batch, batch *= 2) {
      for (int call = 0; call < batch; ++call) work();
    }
    best = std::min(best, since(turn) / calls);
  }
  return best;
}

template <class Ours, class Theirs>
void report(const std::string& name, double operations, Ours&& ours, Theirs&& eigen) {
  const double own = least_seconds(ours), other = least_seconds(eigen);
  std::printf("%-46s %11.2f %8.1f %9.1fx\n", name.c_str(), own * 1e6, operations / own / 1e9,
              other / own);
}

std::string shape(Index rows, Index cols) {
  return std::to_string(rows) + " x " + std::to_string(cols);
}

void time_gram(Random& random, Index rows, Index cols) {
  const RowMatrix a = random.normal(rows, cols);
  const Index m = std::min(rows, cols);
  Matrix gram(m, m);
  report(
      "Gram of " + shape(rows, cols), 1.0 * rows * cols * m, [&] { gram = short_side_gram(a, {}); },
      [&] {
        auto lower = gram.setZero().selfadjointView<Eigen::Lower>();
        rows >= cols ? lower.rankUpdate(a.transpose()) : lower.rankUpdate(a);
      });
}

void time_thin(Random& random, Index rows, Index cols, Index rank) {
  RowMatrix a = random.normal(rows, cols), left = random.normal(rows, rank);
  RowMatrix right = random.normal(rank, cols), result = right;
  const double operations = 2.0 * rows * cols * rank;
  const std::string size = shape(rows, cols) + ", rank " + std::to_string(rank);
  report(
      "A V, " + size, operations, [&] { multiply_transposed(a, right, left); },
      [&] { left.noalias() = a * right.transpose(); });
  report(
      "U'A, " + size, operations, [&] { multiply(left.transpose(), a, result); },
      [&] { result.noalias() = left.transpose() * a; });
  report(
      "A - U V', " + size, operations, [&] { multiply(left, right, a, Update::kSubtract); },
      [&] { a.noalias() -= left * right; });
}

void time_eigenvalues(Random& random, Index size, Index count) {
  const Matrix a = short_side_gram(
      RowMatrix(random.normal(4 * size, size) +
                product(random.normal(4 * size, count), random.normal(count, size))),
      {});
  LeadingEigen solver(size);
  report(
      std::to_string(count) + " leading eigenvalues of " + shape(size, size),
      4.0 / 3 * size * size * size,
      [&] {
        solver.matrix() = a.transpose();
        solver.solve(count);
      },
      [&] { Eigen::SelfAdjointEigenSolver<Matrix>(a, Eigen::EigenvaluesOnly); });
}

void time_cholesky(Random& random, Index size) {
  const Matrix root = random.normal(2 * size, size), a = inner_product(root, root);
  const Matrix b = random.normal(size, 1);
  Matrix x;
  report(
      "Cholesky solve of " + shape(size, size), size * size * (size / 3.0 + 2),
      [&] { x = solve_cholesky(*cholesky(a), b); }, [&] { x = a.llt().solve(b); });
}

}  // namespace

// The argument, if any, names the instruction set.
int main(int count, char** arguments) {
  use_instruction_set(count > 1 ? arguments[1] : instruction_sets().front());
  Random random(0);
  std::printf("%-46s %11s %8s %10s\n", kernels->instruction_set, "us", "GFlop/s", "vs Eigen");
  time_gram(random, 100000, 120);
  time_gram(random, 120, 100000);
  time_gram(random, 1000, 800);
  time_thin(random, 64, 32, 3);
  time_thin(random, 8, 200, 3);
  time_thin(random, 2000, 2000, 3);
  time_eigenvalues(random, 20, 1);
  time_eigenvalues(random, 30, 3);
  time_eigenvalues(random, 100, 3);
  for (const Index size : {3, 30, 300}) time_cholesky(random, size);
}
