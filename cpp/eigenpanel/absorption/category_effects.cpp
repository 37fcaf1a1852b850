#include "eigenpanel/absorption/category_effects.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {
namespace {

// Conjugate gradients stop once the squares still to be gained are this share of the variable's.
constexpr double kAbsorptionTolerance = 1e-26;
// A rough solution also stops at this share of what it has gained.
constexpr double kRoughAbsorption = 1e-10;
// Far beyond the few hundred that poorly connected categories, such as employers, take.
constexpr Index kMostAbsorptionSteps = 20000;
// A ridge of this share of their weight leaves out dummies that an entity's series already span.
constexpr double kDummyRidge = 1e-10;

Vector category_weights(const CategoryDesign& design) {
  Vector totals = Vector::Zero(effect_count(design.sets));
  const double* w = design.weights ? design.weights->data() : nullptr;
  for_each_effect(design.sets,
                  [&](Index cell, Index effect) { totals[effect] += w ? w[cell] : 1; });
  return totals;
}

// Row i is the inverse Gram matrix of the rows of `basis`, under the weights in row i.
RowMatrix weighted_gram_inverses(const ConstRows& weights, const ConstRows& basis) {
  const Index size = basis.rows();
  const RowMatrix pairs = pair_products(basis);
  RowMatrix packed(weights.rows(), pairs.rows()), inverses(weights.rows(), size * size);
  multiply_transposed(weights, pairs, packed);
  for (Index i = 0; i < weights.rows() && size > 0; ++i) {
    kernels->invert_packed(&packed(i, 0), 1, size, &inverses(i, 0));
  }
  return inverses;
}

// The unknowns are the effects and then the periods' coefficients. Those of the entities are
// eliminated, and each effect's and each period's own normal equations are the preconditioner.
class CategoryRegression {
 public:
  explicit CategoryRegression(const CategoryDesign& design)
      : design_(design),
        entities_(design.traits.rows()),
        periods_(design.series.rows()),
        totals_(category_weights(design)),
        series_(orthonormal_basis(design.series)),
        traits_(orthonormal_basis(design.traits)),
        weights_(design.weights ? RowMatrix(*design.weights)
                                : RowMatrix::Ones(entities_, periods_)),
        entity_inverses_(weighted_gram_inverses(weights_, series_.transpose())),
        period_inverses_(weighted_gram_inverses(weights_.transpose(), traits_.transpose())),
        cells_(entities_, periods_),
        weighted_(entities_, periods_) {}

  void fit(const double* variable, Index j, CategoryEffects& found, const Execution& execution) {
    const double squares =
        kernels->copy_observed(variable, weights_.data(), cells_.data(), cells_.size());
    const RowMatrix given = cells_;
    const RowMatrix moments = moments_of_cells();
    const CgSystem system{[&](const RowMatrix& x) {
                            execution.poll();
                            write_fitted(x);
                            return moments_of_cells();
                          },
                          [&](const RowMatrix& sums) { return precondition(sums); }};
    const bool is_rough = design_.accuracy == Accuracy::kRough;
    const CgLimits limits{0, is_rough ? kRoughAbsorption : 0, kAbsorptionTolerance * squares};
    // A direction without curvature ends it too: that is rounding, where effects are redundant.
    const CgSolution solved = conjugate_gradients(system, moments, limits, kMostAbsorptionSteps);
    if (solved.is_out_of_steps && !is_rough) {
      throw EstimationError(
          "the other effects could not be absorbed, because their categories are barely "
          "connected with one another or with the entities; use coarser categories");
    }
    found.scores.row(j) = moments.leftCols(totals_.size());
    found.effects.row(j) = solved.x.leftCols(totals_.size());
    write_fitted(solved.x);
    cells_ = given - cells_;
    moments_of_cells();
    found.share_left[j] = squares > 0 ? cells_.cwiseProduct(weighted_).sum() / squares : 0;
  }

 private:
  void write_fitted(const RowMatrix& x) {
    multiply(traits_, rows_at(x.data() + totals_.size(), traits_.cols(), periods_, periods_),
             cells_);
    double* to = cells_.data();
    for_each_effect(design_.sets, [&](Index cell, Index effect) { to[cell] += x(effect); });
  }

  void weigh_cells() {
    kernels->weigh(weights_.data(), 0, cells_.data(), weighted_.data(), cells_.size());
  }

  // Removes the entities' own regressions from the cells, and sums what is left for each unknown.
  RowMatrix moments_of_cells() {
    weigh_cells();
    if (const Index size = series_.cols(); size > 0) {
      RowMatrix moments(entities_, size), coefficients(entities_, size);
      multiply_transposed(weighted_, series_.transpose(), moments);
      kernels->apply_inverses(entity_inverses_.data(), size, entities_, moments.data(),
                              coefficients.data());
      multiply(coefficients, series_.transpose(), cells_, Update::kSubtract);
      weigh_cells();
    }
    RowMatrix sums = RowMatrix::Zero(1, totals_.size() + traits_.cols() * periods_);
    const double* from = weighted_.data();
    for_each_effect(design_.sets, [&](Index cell, Index effect) { sums(effect) += from[cell]; });
    multiply(traits_.transpose(), weighted_,
             rows_at(sums.data() + totals_.size(), traits_.cols(), periods_, periods_));
    return sums;
  }

  RowMatrix precondition(RowMatrix sums) const {
    for (Index e = 0; e < totals_.size(); ++e) sums(e) = totals_[e] > 0 ? sums(e) / totals_[e] : 0;
    const Index size = traits_.cols();
    if (size == 0) return sums;
    RowsMap by_trait = rows_at(sums.data() + totals_.size(), size, periods_, periods_);
    const Matrix by_period = by_trait;
    Matrix solved(size, periods_);
    kernels->apply_inverses(period_inverses_.data(), size, periods_, by_period.data(),
                            solved.data());
    by_trait = solved;
    return sums;
  }

  const CategoryDesign& design_;
  Index entities_, periods_;
  Vector totals_;
  Matrix series_, traits_;
  RowMatrix weights_, entity_inverses_, period_inverses_, cells_, weighted_;
};

// With one set of categories and nothing else, the effects are its means.
void fit_category_means(const double* x, Index j, const CategoryDesign& design,
                        const Vector& totals, CategoryEffects& found) {
  const double* w = design.weights ? design.weights->data() : nullptr;
  double *sums = &found.scores(j, 0), *means = &found.effects(j, 0);
  for_each_effect(design.sets,
                  [&](Index cell, Index effect) { sums[effect] += (w ? w[cell] : 1) * x[cell]; });
  double explained = 0, left = 0;
  for (Index e = 0; e < totals.size(); ++e) {
    means[e] = totals[e] > 0 ? sums[e] / totals[e] : 0;
    explained += means[e] * sums[e];
  }
  for_each_effect(design.sets, [&](Index cell, Index effect) {
    left += (w ? w[cell] : 1) * (x[cell] - means[effect]) * (x[cell] - means[effect]);
  });
  found.share_left[j] = left > 0 ? left / (left + explained) : 0;
}

}  // namespace

CategoryEffects fit_category_effects(const ConstRows& variables, const CategoryDesign& design,
                                     const Execution& execution) {
  const Index count = variables.rows(), size = effect_count(design.sets);
  CategoryEffects found{RowMatrix(count, size), RowMatrix::Zero(count, size), Vector(count)};
  if (design.sets.size() == 1 && design.series.cols() + design.traits.cols() == 0) {
    const Vector totals = category_weights(design);
    parallel_for(execution, Partition(count, variables.cols()), [&](Span span) {
      for (Index j = span.begin; j < span.end(); ++j) {
        fit_category_means(variables.row(j).data(), j, design, totals, found);
      }
    });
    return found;
  }
  CategoryRegression regression(design);
  for (Index j = 0; j < count; ++j) regression.fit(variables.row(j).data(), j, found, execution);
  return found;
}

void subtract_category_effects(const ConstRows& variables, const std::vector<Categories>& sets,
                               const ConstRows& effects, Rows to, const Execution& execution) {
  parallel_for(execution, Partition(variables.rows(), variables.cols()), [&](Span span) {
    for (Index j = span.begin; j < span.end(); ++j) {
      double* cells = &to(j, 0);
      const double* theta = effects.row(j).data();
      std::copy_n(variables.row(j).data(), variables.cols(), cells);
      for_each_effect(sets, [&](Index cell, Index effect) { cells[cell] -= theta[effect]; });
    }
  });
}

Vector category_dynamic_term(const ConstRows& regressors, const ConstRows& residuals,
                             const CategoryDesign& design, const InferenceOptions& options,
                             const Execution& execution) {
  const Index periods = residuals.cols(), count = regressors.rows();
  const Vector totals = category_weights(design);
  const auto add_entity = [&](Index i, Vector& term) {
    // Everything is scaled by the roots of the weights.
    Vector roots = Vector::Ones(periods);
    if (design.weights) roots = design.weights->row(i).transpose().cwiseSqrt();
    std::vector<Index> met;
    Matrix dummies = Matrix::Zero(periods, 0);
    Index offset = 0;
    for (const Categories& set : design.sets) {
      for (Index t = 0; t < periods; ++t) {
        if (set.row(i)[t] < 0) continue;
        const Index effect = offset + set.row(i)[t];
        const Index column = std::find(met.begin(), met.end(), effect) - met.begin();
        if (column == dummies.cols()) {
          met.push_back(effect);
          dummies.conservativeResizeLike(Matrix::Zero(periods, column + 1));
        }
        dummies(t, column) = roots[t];
      }
      offset += set.count;
    }
    const Matrix basis = orthonormal_basis(rows_scaled(roots, design.series));
    const Matrix left = dummies - product(basis, inner_product(basis, dummies));
    Matrix gram = inner_product(left, left);
    for (Index c = 0; c < gram.rows(); ++c) {
      gram(c, c) += totals[met[c]] * (1 + kDummyRidge) - dummies.col(c).squaredNorm();
    }
    const std::optional<Matrix> lower = cholesky(gram);
    if (!lower) return;
    const Matrix half = solve_lower(*lower, left.transpose());
    for (Index s = 1; s < periods; ++s) {
      if (roots[s] == 0) continue;
      double past = 0;
      for (Index lag = 1; lag <= s && options.distance(s, lag) <= options.dynamic_bandwidth;
           ++lag) {
        const Index t = s - lag;
        if (roots[t] > 0) past += half.col(t).dot(half.col(s)) * roots[t] * residuals(i, t);
      }
      for (Index k = 0; k < count; ++k) term[k] += past * roots[s] * regressors(k, i * periods + s);
    }
  };
  const Partition partition(residuals.rows(), static_cast<double>(periods) * periods);
  return parallel_sum(execution, partition, count, [&](Span entities, Vector& term) {
    for (Index i = entities.begin; i < entities.end(); ++i) add_entity(i, term);
  });
}

}  // namespace eigenpanel
