// With Z for the columns of the categories and the periods, and Q_i for an orthonormal basis of
// entity i's series, the rank is sum_i rank(Q_i) + rank(Z'Z - sum_i Z_i'Q_i Q_i'Z_i).
#include "eigenpanel/absorption/numerical_rank.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// Either limit is about half a second of work.
constexpr Index kMostDenseColumns = 1200;
constexpr double kMostDenseProducts = 5e8;
// Of a column's sum of squares: a hundred times what rounding leaves of one that is dependent.
constexpr double kDependentShare = 1e-10;

// An orthonormal basis of the rows of `known` that are seen, with zeros in the others.
template <class Flags>
Matrix basis_where_seen(const Matrix& known, const Flags& is_seen) {
  if (known.cols() == 0) return known;
  Matrix seen = known;
  for (Index row = 0; row < known.rows(); ++row) {
    if (!is_seen(row)) seen.row(row).setZero();
  }
  const Svd svd = thin_svd(seen);
  return svd.left.leftCols((svd.values.array() > kRoundingOfKnown).count());
}

// Cholesky's method, always on the column of which the largest share is left.
Index rank_of_gram(const RowMatrix& gram, const Vector& squares, const Execution& execution) {
  const Vector scales = (squares.array() > 0).select(squares.cwiseInverse(), 0);
  Vector left = gram.diagonal();
  RowMatrix factor(gram.rows(), gram.cols());
  for (Index rank = 0; rank < gram.rows(); ++rank) {
    execution.poll();
    Index pivot = 0;
    if (left.cwiseProduct(scales).maxCoeff(&pivot) <= kDependentShare) return rank;
    auto row = factor.row(rank);
    row = gram.row(pivot);
    for (Index k = 0; k < rank; ++k) {
      if (factor(k, pivot) != 0) row -= factor(k, pivot) * factor.row(k);
    }
    row /= std::sqrt(left[pivot]);
    left -= row.cwiseAbs2().transpose();
    left[pivot] = 0;
  }
  return gram.rows();
}

struct DenseTerm {
  Index period, column;
  double value;
};

// The nonzero cells of Z_i, period by period.
std::vector<DenseTerm> terms_of_entity(Index i, const std::vector<Categories>& sets,
                                       const ObservedCells& observed,
                                       const std::vector<Matrix>& traits_by_period) {
  std::vector<DenseTerm> terms;
  Index trait_column = effect_count(sets);
  for (Index t = 0; t < observed.cols(); ++t) {
    const Matrix& traits = traits_by_period[t];
    if (observed(i, t)) {
      Index offset = 0;
      for (const Categories& set : sets) {
        terms.push_back({t, offset + set.row(i)[t], 1});
        offset += set.count;
      }
      for (Index j = 0; j < traits.cols(); ++j)
        terms.push_back({t, trait_column + j, traits(i, j)});
    }
    trait_column += traits.cols();
  }
  return terms;
}

}  // namespace

std::optional<Index> numerical_rank(const std::vector<Categories>& sets,
                                    const ObservedCells& observed, const Matrix& series,
                                    const Matrix& traits, const Execution& execution) {
  const Index periods = observed.cols(), size = effect_count(sets) + periods * traits.cols();
  const double terms_per_entity = static_cast<double>(periods) * (sets.size() + traits.cols() + 1);
  if (std::max(size, periods) > kMostDenseColumns ||
      observed.rows() * terms_per_entity * terms_per_entity > kMostDenseProducts) {
    return std::nullopt;
  }
  std::vector<Matrix> traits_by_period;
  for (Index t = 0; t < periods; ++t) {
    traits_by_period.push_back(basis_where_seen(traits, observed.col(t)));
  }
  RowMatrix gram = RowMatrix::Zero(size, size), off_series;
  Vector squares = Vector::Zero(size);
  Index of_entities = 0, own_rank = 0;
  for (Index i = 0; i < observed.rows(); ++i) {
    execution.poll();
    if (i == 0 || (observed.row(i) != observed.row(i - 1)).any()) {
      const Matrix basis = basis_where_seen(series, observed.row(i));
      own_rank = basis.cols();
      off_series.setIdentity(periods, periods);
      multiply(basis, basis.transpose(), off_series, Update::kSubtract);
    }
    of_entities += own_rank;
    const std::vector<DenseTerm> terms = terms_of_entity(i, sets, observed, traits_by_period);
    for (const DenseTerm& a : terms) {
      squares[a.column] += a.value * a.value;
      for (const DenseTerm& b : terms) {
        gram(a.column, b.column) += a.value * off_series(a.period, b.period) * b.value;
      }
    }
  }
  return of_entities + rank_of_gram(gram, squares, execution);
}

}  // namespace eigenpanel
