#include "eigenpanel/profile/eigen_profile.hpp"

#include <cmath>

namespace eigenpanel {

const Vector& EigenProfile::eigenvalues(const Vector& a, Index count) {
  a_ = a;
  if (count > 0) form_square(eigen_.matrix());
  return eigen_.solve(count);
}

double EigenProfile::value(const Vector& a) {
  const double explained = eigenvalues(a, rank_).sum();
  return squared_norm() - explained;
}

// The R largest eigenvalues add up to at most sqrt(R) times the Frobenius norm of E'E.
bool EigenProfile::exceeds(const Vector& a, double level) {
  a_ = a;
  form_square(eigen_.matrix());
  const double room = squared_norm() - level;
  return std::sqrt(rank_ * eigen_.matrix().squaredNorm()) < room ||
         eigen_.solve(rank_).sum() < room;
}

double EigenProfile::resolution() const { return 16 * kEpsilon * a_.squaredNorm(); }

// With S_k = X_k'E + E'X_k, the gradient is -2 tr(M_f X_k'E) and the Hessian is
//   2 tr(M_f X_k'X_l) - 2 sum_{r<=R} sum_{s>R} (v_s'S_k v_r)(v_s'S_l v_r) / (mu_r - mu_s).
Derivatives EigenProfile::derivatives() {
  RegressorProducts products = regressor_products(factors());
  Derivatives result{-2 * products.score, 2 * products.moments};
  if (rank_ == 0) return result;
  const Matrix form = eigen_.resolvent_form(std::move(products.turns));
  result.hessian -= form + form.transpose();
  return result;
}

}  // namespace eigenpanel
