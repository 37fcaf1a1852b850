#include "eigenpanel/expansion/subspace_series.hpp"

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/linalg/truncated_svd.hpp"

namespace eigenpanel {
namespace {

// Vectors of powers, numbered in mixed radix, so that the number of n - j is a plain difference.
class PowerGrid {
 public:
  explicit PowerGrid(const std::vector<SeriesDirection>& directions) : steps_{1} {
    constexpr double kMostProducts = 2e7;
    double products = 1;
    for (const SeriesDirection& direction : directions) {
      products *= (direction.power + 1.0) * (direction.power + 2.0) / 2;
      if (products > kMostProducts) {
        throw InputError(
            "too many different matrices for one coefficient: the work triples with each, and 15 "
            "is the most; repeats of a matrix cost less");
      }
      steps_.push_back(steps_.back() * (direction.power + 1));
    }
  }

  Index size() const { return steps_.back(); }
  Index step(std::size_t i) const { return steps_[i]; }
  Index power(Index n, std::size_t i) const { return n % steps_[i + 1] / steps_[i]; }

  // The next vector after j that nowhere exceeds n. The last is n itself.
  Index next_below(Index j, Index n) const {
    std::size_t i = 0;
    for (; power(j, i) == power(n, i); ++i) j -= power(j, i) * steps_[i];
    return j + steps_[i];
  }

 private:
  std::vector<Index> steps_;
};

}  // namespace

SubspaceSeries expand_subspace(const Svd& base, const std::vector<SeriesDirection>& directions,
                               SeriesSide side, const Execution& execution) {
  const bool factors = side == SeriesSide::kFactors;
  const Matrix& u = factors ? base.left : base.right;
  const Matrix& v = factors ? base.right : base.left;
  const auto forward = factors ? times_thin : transposed_times_thin;
  const auto backward = factors ? transposed_times_thin : times_thin;
  const Vector inverse = base.values.cwiseInverse();

  const PowerGrid grid(directions);
  SubspaceSeries series{std::vector<Matrix>(grid.size(), Matrix::Zero(v.rows(), v.cols())),
                        Vector::Zero(grid.size())};
  if (v.cols() == 0) return series;
  std::vector<Matrix>& w = series.basis;  // holds B_n until W_n replaces it
  std::vector<Matrix> lambda(grid.size());
  w[0] = v;
  series.traces[0] = base.values.squaredNorm();
  Matrix image = columns_scaled(u, base.values);  // H_n

  for (Index n = 0; n < grid.size(); ++n) {
    execution.poll();
    if (n > 0) {
      image.setZero();
      for (std::size_t i = 0; i < directions.size(); ++i) {
        if (grid.power(n, i) == 0) continue;
        image += forward(directions[i].matrix, w[n - grid.step(i)], execution);
      }
      const Matrix along = inner_product(v, w[n]);
      lambda[n] = rows_scaled(base.values, inner_product(u, image)) + along;
      series.traces[n] = lambda[n].trace();
      w[n] -= product(v, along);
      for (Index j = grid.next_below(0, n); j != n; j = grid.next_below(j, n)) {
        multiply(lambda[n - j].transpose(), w[j].transpose(), w[n].transpose(), Update::kSubtract);
      }
      w[n] = columns_scaled(w[n], inverse.cwiseAbs2());
    }
    for (std::size_t i = 0; i < directions.size(); ++i) {
      if (grid.power(n, i) == directions[i].power) continue;
      w[n + grid.step(i)] += backward(directions[i].matrix, image, execution);
    }
  }
  return series;
}

}  // namespace eigenpanel
