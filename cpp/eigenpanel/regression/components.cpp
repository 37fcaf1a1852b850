#include "eigenpanel/regression/components.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/base/huge_pages.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/profile/coordinates.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {
namespace {

constexpr Index kEntityStripCells = 1024, kLeastStripEntities = 8;  // for the first-level cache
constexpr double kDependentSeries = 1e-14;

// The regressors of every entity: the factors, then the known factors. A ridge is one more period,
// in which the target is zero and only its own factor is not.
struct EntityDesign {
  EntityDesign(const Matrix& factors, const Matrix& known_factors, const LoadingPenalty& penalty)
      : ridge_follows_weights(penalty.follows_weights) {
    const Index periods = factors.rows(), ridges = penalty.ridges.size();
    Matrix given = Matrix::Zero(periods + ridges, factors.cols() + known_factors.cols());
    given.topLeftCorner(periods, factors.cols()) = factors;
    given.topRightCorner(periods, known_factors.cols()) = known_factors;
    for (Index r = 0; r < ridges; ++r) given(periods + r, r) = std::sqrt(penalty.ridges[r]);
    const Matrix whole = orthonormal_basis(given, kDependentSeries);
    to_given = least_squares(given, whole);
    basis = whole.topRows(periods).transpose();
    ridge_basis = whole.bottomRows(ridges).transpose();
    pairs = pair_products(basis);
    ridge_gram = pair_products(ridge_basis).rowwise().sum();
  }

  RowMatrix basis, ridge_basis;  // side by side, their rows are orthonormal
  Matrix to_given;               // from coefficients on those rows to coefficients on the factors
  RowMatrix pairs;               // of the rows of `basis`
  Vector ridge_gram;             // packed
  bool ridge_follows_weights;
};

// Weighted regressions on a design, for one strip of entities after another.
class WeightedStripFit {
 public:
  explicit WeightedStripFit(const EntityDesign& design) : design_(design) {}

  // Turns the contiguous `e` from the targets into the residuals. One round solves the normal
  // equations, and a second removes their rounding.
  void fit(const ConstRows& weights, Rows e, RowMatrix& coefficients) {
    const Index count = e.rows(), size = design_.basis.rows();
    weights_ = weights;
    invert_grams();
    kernels->copy_observed(e.data(), weights_.data(), e.data(), e.size());
    coefficients.setZero(count, size);
    weighted_.resize(count, e.cols());
    moments_.resize(count, size);
    step_.resize(count, size);
    for (int round = 0; round < 2; ++round) {
      kernels->weigh(weights_.data(), 0, e.data(), weighted_.data(), e.size());
      multiply_transposed(weighted_, design_.basis, moments_);
      if (round > 0 && has_ridges()) subtract_ridge_moments(coefficients);
      kernels->apply_inverses(inverses_.data(), size, count, moments_.data(), step_.data());
      multiply(step_, design_.basis, e, Update::kSubtract);
      coefficients += step_;
    }
    const double* w = weights_.data();
    double* cells = e.data();
    for (Index c = 0, end = e.size(); c < end; ++c) {
      cells[c] += w[c] > 0 ? 0 : std::numeric_limits<double>::quiet_NaN();
    }
  }

 private:
  bool has_ridges() const { return design_.ridge_basis.size() > 0; }

  void invert_grams() {
    const Index count = weights_.rows(), size = design_.basis.rows();
    grams_.resize(count, design_.pairs.rows());
    inverses_.resize(count, size * size);
    multiply_transposed(weights_, design_.pairs, grams_);
    if (has_ridges()) {
      ridge_weights_.setOnes(count);
      for (Index i = 0; i < count && design_.ridge_follows_weights; ++i) {
        const Index observed = (weights_.row(i).array() > 0).count();
        if (observed > 0) ridge_weights_[i] = weights_.row(i).sum() / observed;
      }
      multiply(ridge_weights_, design_.ridge_gram.transpose(), grams_, Update::kAdd);
    }
    for (Index i = 0; i < count && size > 0; ++i) {
      kernels->invert_packed(&grams_(i, 0), 1, size, &inverses_(i, 0));
    }
  }

  void subtract_ridge_moments(const RowMatrix& coefficients) {
    RowMatrix fitted(coefficients.rows(), design_.ridge_basis.cols());
    multiply(coefficients, design_.ridge_basis, fitted);
    for (Index i = 0; i < fitted.rows(); ++i) fitted.row(i) *= ridge_weights_[i];
    multiply_transposed(fitted, design_.ridge_basis, moments_, Update::kSubtract);
  }

  const EntityDesign& design_;
  RowMatrix weights_, grams_, inverses_, weighted_, moments_, step_;
  Vector ridge_weights_;
};

}  // namespace

Components fit_entities(const PanelBlock& block, const std::optional<ConstRows>& weights,
                        const Matrix& known_factors, const Vector& beta, Matrix factors,
                        Matrix time_effects, const Execution& execution,
                        const LoadingPenalty& penalty) {
  const Index rank = factors.cols(), known = known_factors.cols(), periods = block.periods;
  if (penalty.ridges.size() > 0 &&
      (penalty.ridges.size() != rank || !(penalty.ridges.array() >= 0).all())) {
    throw InputError("each factor needs a ridge that is not negative");
  }
  const EntityDesign design(factors, known_factors, penalty);
  const Vector a = homogeneous(beta);
  Components parts{std::move(factors), Matrix(block.entities, rank), Matrix(block.entities, known),
                   std::move(time_effects), on_huge_pages(block.entities, periods)};
  const Index height = std::max(kLeastStripEntities, kEntityStripCells / periods);
  parallel_for(execution, Partition(block.entities, block.variables * periods), [&](Span share) {
    WeightedStripFit weighted(design);
    RowMatrix coefficients, on_given;
    for (Index i = share.begin; i < share.end(); i += height) {
      const Index count = std::min(height, share.end() - i);
      auto e = parts.residuals.middleRows(i, count);
      multiply(a.transpose(), block.flat().middleCols(i * periods, e.size()),
               rows_at(e.data(), 1, e.size(), e.size()));
      multiply(block.known_loadings().middleRows(i, count), parts.time_effects.transpose(), e,
               Update::kSubtract);
      if (weights) {
        weighted.fit(weights->middleRows(i, count), e, coefficients);
      } else {
        coefficients.resize(count, design.basis.rows());
        multiply_transposed(e, design.basis, coefficients);
        multiply(coefficients, design.basis, e, Update::kSubtract);
      }
      on_given.resize(count, rank + known);
      multiply(coefficients, design.to_given.transpose(), on_given);
      parts.loadings.middleRows(i, count) = on_given.leftCols(rank);
      parts.entity_effects.middleRows(i, count) = on_given.rightCols(known);
    }
  });
  return parts;
}

void normalise(Components& parts, const Matrix& known_factors, const Matrix& known_loadings) {
  // In left right', moves the part of `right` in the span of `known` to effects known'.
  const auto move_known_part = [](const Matrix& left, Matrix& right, const Matrix& known,
                                  Matrix& effects) {
    if (known.cols() == 0 || right.cols() == 0) return;
    const Matrix along = least_squares(known, right);
    right -= product(known, along);
    effects += product(left, along.transpose());
  };
  move_known_part(parts.loadings, parts.factors, known_factors, parts.entity_effects);
  move_known_part(parts.factors, parts.loadings, known_loadings, parts.time_effects);
  move_known_part(known_loadings, parts.time_effects, known_factors, parts.entity_effects);

  const Svd time_side = thin_svd(parts.factors);
  const Matrix loadings =
      columns_scaled(product(parts.loadings, time_side.right), time_side.values);
  const Matrix rotation = thin_svd(loadings).right;
  const double root = std::sqrt(static_cast<double>(parts.factors.rows()));
  parts.factors = root * product(time_side.left, rotation);
  parts.loadings = product(loadings, rotation) / root;
  for (Index r = 0; r < parts.factors.cols(); ++r) {
    Index largest = 0;
    parts.factors.col(r).cwiseAbs().maxCoeff(&largest);
    if (parts.factors(largest, r) > 0) continue;
    parts.factors.col(r) *= -1;
    parts.loadings.col(r) *= -1;
  }
}

}  // namespace eigenpanel
