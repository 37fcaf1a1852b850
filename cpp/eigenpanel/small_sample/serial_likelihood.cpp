#include "eigenpanel/small_sample/serial_likelihood.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/small_sample/whitening.hpp"

namespace eigenpanel {
namespace {

constexpr double kFirstRhoStep = 0.1;
constexpr double kRhoResolution = 0.005;  // finer than anyone reads an autocorrelation
constexpr int kMostParabolas = 8;

// Minus twice the log likelihood of one entity, with the factors and s^2 maximised out:
// sum_(r <= R) log mu_r + d log(mean of the other d eigenvalues) - log |W'W| + log |F0'W'W F0|.
double serial_deviance(const Matrix& gram, const Matrix& known_factors, const IndexVector& gaps,
                       Index rank, double rho, LeadingEigen& eigen) {
  const Index size = gram.rows(), free = size - known_factors.cols() - rank;
  const Whitening whitening(gaps, rho);
  RowMatrix known = known_factors.transpose(), once = gram, along(known.rows(), size);
  whitening.apply(known);
  double deviance = -2 * whitening.log_determinant();
  for (Index j = 0; j < known.rows(); ++j) {
    for (Index k = 0; k < j; ++k) known.row(j) -= known.row(j).dot(known.row(k)) * known.row(k);
    deviance += std::log(known.row(j).squaredNorm());
    known.row(j).normalize();
  }
  const auto whiten_and_project = [&](Rows rows) {
    whitening.apply(rows);
    multiply_transposed(known, rows, along);
    multiply(along.transpose(), known, rows, Update::kSubtract);
  };
  whiten_and_project(once);
  eigen.matrix() = once.transpose();
  whiten_and_project(eigen.matrix());
  double rest = eigen.matrix().trace();
  if (rank > 0) {
    const Vector& leading = eigen.solve(rank);
    for (Index r = 0; r < rank; ++r) deviance += std::log(leading[r]), rest -= leading[r];
  }
  return deviance + free * std::log(rest / free);
}

}  // namespace

SerialLikelihood serial_likelihood(const Matrix& gram, const Matrix& known_factors,
                                   const IndexVector& positions, Index rank, double entities) {
  const Index size = gram.rows();
  if (size - known_factors.cols() - rank < 2) return {};  // one residual has no autocorrelation
  IndexVector gaps = IndexVector::Ones(size);
  if (positions.size() > 0)
    gaps.tail(size - 1) = positions.tail(size - 1) - positions.head(size - 1);
  LeadingEigen eigen(size);
  struct Trial {
    double rho, deviance;
  };
  const auto at = [&](double rho) {
    rho = std::clamp(rho, -kLargestRho, kLargestRho);
    return Trial{rho, serial_deviance(gram, known_factors, gaps, rank, rho, eigen)};
  };
  // Walk downhill from zero until `best` lies between two higher points, then fit parabolas.
  const Trial none = at(0);
  Trial behind = none, best = at(kFirstRhoStep);
  if (!std::isfinite(none.deviance + best.deviance)) return {};
  if (best.deviance > behind.deviance) std::swap(best, behind);
  Trial ahead = at(2 * best.rho - behind.rho);
  while (ahead.deviance < best.deviance) {
    behind = std::exchange(best, ahead);
    ahead = at(best.rho + 1.5 * (best.rho - behind.rho));
  }
  for (int round = 0; round < kMostParabolas; ++round) {
    const double back = behind.rho - best.rho, on = ahead.rho - best.rho;
    const double p = back * (ahead.deviance - best.deviance);
    const double q = on * (behind.deviance - best.deviance);
    const double step = on == 0 ? back / 2 : (back * p - on * q) / (2 * (p - q));
    if (!(std::abs(step) > kRhoResolution)) break;
    Trial next = at(best.rho + step);
    const bool is_behind = step * back > 0;
    if (next.deviance < best.deviance) {
      (is_behind ? ahead : behind) = std::exchange(best, next);
    } else {
      (is_behind ? behind : ahead) = next;
    }
  }
  return {best.rho, entities * (none.deviance - best.deviance)};
}

}  // namespace eigenpanel
