// The profile objective of a balanced panel: |E|^2 less the R largest eigenvalues of E'E, where
// E = sum_j a_j Z_j. The back ends differ only in how they come by the products of the Z_j.
#pragma once

#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/profile/objective.hpp"

namespace eigenpanel {

class EigenProfile : public Objective {
 public:
  double value(const Vector& a) final;
  Derivatives derivatives() final;
  double resolution() const override;

  Index size() const { return size_; }  // of E'E
  Index rank() const { return rank_; }
  // The `count` largest eigenvalues of E'E; the three calls below then refer to this E.
  const Vector& eigenvalues(const Vector& a, Index count);
  Matrix eigenvectors(Index count) { return eigen_.vectors(count); }
  Matrix factors() { return eigenvectors(rank_); }
  virtual double squared_norm() const = 0;

  // Whether value(a) > level. It seldom needs the eigenvalues to tell, if the level is low.
  virtual bool exceeds(const Vector& a, double level);

  // The inner products of the Z_j once the orthonormal factors v are projected out.
  virtual Matrix moments_without(const Matrix& v) const = 0;
  // sum_j Z_j'Z_j
  virtual Matrix pooled() const = 0;

 protected:
  EigenProfile(Index size, Index rank) : size_(size), rank_(rank), eigen_(size) {}

  // What the derivatives need of the regressors Z_1, ..., Z_K, for the factors v_r at the point.
  struct RegressorProducts {
    Vector score;     // <Z_k, E M_v>
    Matrix moments;   // <Z_k, Z_l M_v>
    RowMatrix turns;  // row k - 1 holds (Z_k'E + E'Z_k) v_r, for one r after another
  };
  virtual RegressorProducts regressor_products(const Matrix& v) const = 0;
  // Writes both triangles of E'E at the point.
  virtual void form_square(Rows to) = 0;

  const Vector& point() const { return a_; }

 private:
  Index size_, rank_;
  LeadingEigen eigen_;
  Vector a_;
};

}  // namespace eigenpanel
