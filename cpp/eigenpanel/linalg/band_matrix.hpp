// A symmetric matrix whose entries vanish more than `band` places from the diagonal. Memory and
// products grow with size x band, and the Cholesky factor with size x band^2.
#pragma once

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

class BandMatrix {
 public:
  BandMatrix() = default;
  BandMatrix(Index size, Index band);  // of zeros

  Index size() const { return size_; }
  // Row i, of which the entries from i - band to i may be read and written.
  double* row(Index i) { return entries_.data() + i * stride_; }
  const double* row(Index i) const { return entries_.data() + i * stride_; }

  void times(const double* x, double* to) const;

  // Replaces a positive semi-definite matrix with its Cholesky factor. An unknown whose pivot is
  // lost to rounding is left at zero by `solve`.
  void factorise();
  void solve(double* b) const;

 private:
  Index first(Index i) const { return i > band_ ? i - band_ : 0; }
  void factorise_panel(Index begin, Index width);

  Index size_ = 0, band_ = 0, stride_ = 0;
  Vector entries_, reciprocals_;
};

}  // namespace eigenpanel
