#include "eigenpanel/counterfactual/influence.hpp"

#include <algorithm>
#include <cmath>

#include "eigenpanel/counterfactual/net_panel.hpp"
#include "eigenpanel/linalg/conjugate_gradients.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/row_grams.hpp"

namespace eigenpanel {
namespace {

constexpr Index kInfluenceStripRows = 32;
constexpr double kInfluenceTolerance = 1e-10;  // of the gain, so about five digits are right
constexpr double kLeastUnexplained = 1e-6;     // of a residual, by its own period's parameters
// A solve takes about this many products, so with many statistics the Hessian is quicker to form.
constexpr Index kUsualProducts = 10, kMostFormedUnknowns = 2000;

// Row j is the inverse of sum_t weights(j, t) s_t s_t' + diag(ridges), for the columns s_t of
// `series`.
RowMatrix gram_inverses(const ConstRows& weights, const RowMatrix& series, const Vector& ridges) {
  const Index size = series.rows();
  RowMatrix packed(weights.rows(), size * (size + 1) / 2), inverses(weights.rows(), size * size);
  if (size == 0) return inverses;
  multiply_transposed(weights, pair_products(series), packed);
  for (Index j = 0; j < weights.rows(); ++j) {
    for (Index r = 0; r < ridges.size(); ++r) packed(j, r * (r + 3) / 2) += ridges[r];
    kernels->invert_packed(&packed(j, 0), 1, size, &inverses(j, 0));
  }
  return inverses;
}

// A step is one row: the changes D in the factors and the time effects, one series after another,
// and then those in the slopes. Entity i has the traits l_i, which are its loadings and its known
// ones, and the weighted residuals r_i. The step changes its fit by Delta_i = l_i'D + slopes . x_i,
// and the entity answers by lowering its coefficients on the basis B = (factors, known factors) by
//
//   a_i = G_i^-1 (B W_i Delta_i - (D_factors r_i, 0)),    G_i = B W_i B' + ridges.
class Linearised {
 public:
  Linearised(const ImputationPanel& panel, const NetPanel& net, const Vector& copies,
             const TimeSide& side, const Execution& execution)
      : net_(net),
        copies_(copies),
        execution_(execution),
        ridges_(side.penalty.ridges),
        entities_(panel.block.entities),
        periods_(panel.block.periods),
        rank_(side.factors.cols()) {
    const Matrix known = orthonormal_basis(panel.known_factors);
    basis_.resize(rank_ + known.cols(), periods_);
    basis_ << side.factors.transpose(), known.transpose();
    entity_inverses_ = gram_inverses(net.weights, basis_, ridges_);
    traits_.resize(entities_, rank_ + panel.block.loading_count);
    traits_.rightCols(panel.block.loading_count) = panel.block.known_loadings();
    fit_entities(side);
    const RowMatrix by_period = (copies.asDiagonal() * net.weights).transpose();
    period_inverses_ = gram_inverses(by_period, traits_.transpose(), ridges_);
    Matrix gram(slopes(), slopes());
    for (Index k = 0; k < slopes(); ++k) {
      const RowMatrix weighted = net.regressors[k].cwiseProduct(by_period.transpose());
      for (Index j = 0; j < slopes(); ++j) gram(j, k) = inner(weighted, net.regressors[j]);
    }
    slope_inverse_ = least_squares(gram, Matrix::Identity(slopes(), slopes()));
  }

  Index slopes() const { return net_.regressors.size(); }
  Index size() const { return traits_.cols() * periods_ + slopes(); }

  // Half the Hessian times the step.
  RowMatrix times(const RowMatrix& step) const {
    RowMatrix image = sum_over_strips([&](Span rows, Vector& sums) {
      const auto weights = net_.weights.middleRows(rows.begin, rows.size);
      RowMatrix change = change_in(rows, step), moments(rows.size, basis_.rows());
      multiply_transposed(RowMatrix(change.cwiseProduct(weights)), basis_, moments);
      multiply_transposed(residuals_.middleRows(rows.begin, rows.size), series(step).topRows(rank_),
                          moments.leftCols(rank_), Update::kSubtract);
      RowMatrix answers = solved(rows, moments);
      multiply(answers, basis_, change, Update::kSubtract);
      const auto copies = copies_.segment(rows.begin, rows.size).asDiagonal();
      gather(rows, copies * change.cwiseProduct(weights), copies * answers, sums);
    });
    for (Index r = 0; r < ridges_.size(); ++r) {
      image.middleCols(r * periods_, periods_) += ridges_[r] * series(step).row(r);
    }
    return image;
  }

  // As if each period, and the slopes, could adjust alone.
  RowMatrix precondition(const RowMatrix& b) const {
    const Index count = traits_.cols();
    const Matrix by_period = series(b);
    Matrix apart(count, periods_);
    kernels->apply_inverses(period_inverses_.data(), count, periods_, by_period.data(),
                            apart.data());
    RowMatrix x(1, size());
    rows_at(x.data(), count, periods_, periods_) = apart;
    multiply(b.rightCols(slopes()), slope_inverse_.transpose(), x.rightCols(slopes()));
    return x;
  }

  // Of the sum of shares times errors. An error changes by a_i'B - Delta_i.
  RowMatrix gradient(const RowMatrix& shares) const {
    return -sum_over_strips([&](Span rows, Vector& sums) {
      const auto own = shares.middleRows(rows.begin, rows.size);
      RowMatrix moments(rows.size, basis_.rows()), fitted(rows.size, periods_);
      multiply_transposed(own, basis_, moments);
      const RowMatrix reach = solved(rows, moments);
      multiply(reach, basis_, fitted);
      gather(rows, own - fitted.cwiseProduct(net_.weights.middleRows(rows.begin, rows.size)), reach,
             sums);
    });
  }

  // The weighted residuals over one less their leverages, times the copies.
  RowMatrix inflated_residuals() const {
    const Index count = traits_.cols();
    RowMatrix pairs(entities_, count * count), leverages(entities_, periods_);
    for (Index p = 0; p < pairs.cols(); ++p) {
      pairs.col(p) = traits_.col(p / count).cwiseProduct(traits_.col(p % count));
    }
    multiply_transposed(pairs, period_inverses_, leverages);
    leverages = copies_.asDiagonal() * leverages.cwiseProduct(net_.weights);
    return copies_.asDiagonal() *
           (residuals_.array() / (1 - leverages.array()).max(kLeastUnexplained)).matrix();
  }

  // Each entity's sum of `residuals` times Delta.
  Vector scores(const RowMatrix& residuals, const RowMatrix& step) const {
    return change_in({0, entities_}, step).cwiseProduct(residuals).rowwise().sum();
  }

 private:
  void fit_entities(const TimeSide& side) {
    residuals_ = net_.outcome;
    for (Index k = 0; k < slopes(); ++k) residuals_ -= side.beta[k] * net_.regressors[k];
    multiply(traits_.rightCols(side.time_effects.cols()), side.time_effects.transpose(), residuals_,
             Update::kSubtract);
    RowMatrix moments(entities_, basis_.rows());
    multiply_transposed(RowMatrix(residuals_.cwiseProduct(net_.weights)), basis_, moments);
    const RowMatrix own = solved({0, entities_}, moments);
    multiply(own, basis_, residuals_, Update::kSubtract);
    residuals_.array() *= net_.weights.array();
    traits_.leftCols(rank_) = own.leftCols(rank_);
  }

  ConstRowsMap series(const RowMatrix& step) const {
    return rows_at(step.data(), traits_.cols(), periods_, periods_);
  }

  RowMatrix solved(Span rows, const RowMatrix& moments) const {
    RowMatrix x(rows.size, basis_.rows());
    kernels->apply_inverses(entity_inverses_.data() + rows.begin * entity_inverses_.cols(),
                            basis_.rows(), rows.size, moments.data(), x.data());
    return x;
  }

  RowMatrix change_in(Span rows, const RowMatrix& step) const {
    RowMatrix change(rows.size, periods_);
    multiply(traits_.middleRows(rows.begin, rows.size), series(step), change);
    for (Index k = 0; k < slopes(); ++k) {
      change +=
          step(0, size() - slopes() + k) * net_.regressors[k].middleRows(rows.begin, rows.size);
    }
    return change;
  }

  // Adds the transpose of `change_in` applied to the cells, and r_i times the own coefficients.
  void gather(Span rows, const RowMatrix& cells, const RowMatrix& own, Vector& sums) const {
    RowsMap to = rows_at(sums.data(), traits_.cols(), periods_, periods_);
    multiply(traits_.middleRows(rows.begin, rows.size).transpose(), cells, to, Update::kAdd);
    multiply(own.leftCols(rank_).transpose(), residuals_.middleRows(rows.begin, rows.size),
             to.topRows(rank_), Update::kAdd);
    for (Index k = 0; k < slopes(); ++k) {
      sums[to.size() + k] +=
          cells.cwiseProduct(net_.regressors[k].middleRows(rows.begin, rows.size)).sum();
    }
  }

  RowMatrix sum_over_strips(const std::function<void(Span, Vector&)>& work) const {
    const Partition shares(entities_, size(), kInfluenceStripRows);
    return parallel_sum(execution_, shares, size(),
                        [&](Span share, Vector& sums) {
                          for (Index i = share.begin; i < share.end(); i += kInfluenceStripRows) {
                            work({i, std::min(kInfluenceStripRows, share.end() - i)}, sums);
                          }
                        })
        .transpose();
  }

  const NetPanel& net_;
  const Vector& copies_;
  const Execution& execution_;
  Vector ridges_;
  Index entities_, periods_, rank_;
  RowMatrix basis_, traits_, residuals_, entity_inverses_, period_inverses_;
  Matrix slope_inverse_;
};

CgSystem system_for(const Linearised& at, Index solves) {
  CgSystem system{[&](const RowMatrix& step) { return at.times(step); },
                  [&](const RowMatrix& b) { return at.precondition(b); }};
  if (at.size() > std::min(kMostFormedUnknowns, kUsualProducts * solves)) return system;
  RowMatrix hessian = RowMatrix::Identity(at.size(), at.size());
  for (Index j = 0; j < at.size(); ++j) hessian.row(j) = at.times(hessian.row(j));
  system.times = [hessian = std::move(hessian)](const RowMatrix& step) {
    RowMatrix image(1, step.cols());
    multiply(step, hessian, image);
    return image;
  };
  return system;
}

}  // namespace

std::vector<Positions> CellAverages::members() const {
  std::vector<Positions> cells(count());
  for (Index c = 0; c < groups.size(); ++c) cells[groups[c]].push_back(c);
  return cells;
}

Matrix imputation_influence(const ImputationPanel& panel, const Vector& copies,
                            const TimeSide& side, const CellAverages& averages,
                            const Execution& execution) {
  const NetPanel net(panel, copies, side.beta, execution);
  const Linearised at(panel, net, copies, net.net(side), execution);
  const std::vector<Positions> members = averages.members();
  const Index count = members.empty() ? at.slopes() : averages.count();
  const CgSystem system = system_for(at, count);
  const RowMatrix residuals = at.inflated_residuals();
  Matrix influence =
      Matrix::Constant(copies.size(), members.empty() ? side.beta.size() : count, std::nan(""));
  for (Index g = 0; g < count; ++g) {
    RowMatrix gradient = RowMatrix::Zero(1, at.size());
    if (members.empty()) {
      gradient(0, at.size() - count + g) = 1;
    } else {
      RowMatrix shares = RowMatrix::Zero(residuals.rows(), residuals.cols());
      for (const Index c : members[g]) {
        shares(averages.entities[c], averages.periods[c]) = averages.shares[c];
      }
      gradient = at.gradient(shares);
    }
    const CgSolution move =
        conjugate_gradients(system, gradient, {0, kInfluenceTolerance, 0}, 50 + 4 * at.size());
    if (!move.is_convex() || move.is_out_of_steps) continue;
    influence.col(members.empty() ? net.free[g] : g) = at.scores(residuals, move.x);
  }
  return influence;
}

}  // namespace eigenpanel
