// In period t, let (u_m, v_m) be the coefficients of group m's errors on its global and local
// loadings g_m and l_m, and P_m the projector on l_m. Step 1 misses G_t by the mean of the u_m, and
// steps 2 to 4 turn that into
//   dG   = sum_m A_m u_m,   A_m = (g'g)^-1 (g_m'(I - P_m) g_m + mean_k g_k'P_k g_k)
//   dF_m = v_m + C_m (u_m - dG),   C_m = (l_m'l_m)^-1 l_m'g_m.
// The groups' errors are independent. The estimates also make G and F_m orthogonal in the sample,
// which moves the part of F_m that G happens to explain into the global loadings.
#include "eigenpanel/factors/multilevel_errors.hpp"

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel::factors {
namespace {

Matrix regress_loadings(const Matrix& moments, const Matrix& right) {
  const auto lower = cholesky(moments);
  if (!lower) throw EstimationError("the loadings do not span the factors");
  return solve_cholesky(*lower, right);
}

// a v a'
Matrix mapped_covariance(const Matrix& a, const Matrix& v) {
  return product(product(a, v), a.transpose());
}

// (dG, dF_m) = own (u_m, v_m) + others (the other groups' part of dG)
struct GroupInfluence {
  Matrix on_global, own, others;
};

std::vector<GroupInfluence> group_influences(const std::vector<Components>& groups, Index global) {
  Matrix total = Matrix::Zero(global, global), shared = total;
  std::vector<GroupInfluence> found;
  for (const Components& group : groups) {
    const Index count = group.loadings.cols(), local = count - global;
    const Matrix moments = inner_product(group.loadings, group.loadings);
    const Matrix across = moments.bottomLeftCorner(local, global);
    const Matrix c = regress_loadings(moments.bottomRightCorner(local, local), across);
    const Matrix explained = inner_product(across, c);
    total += moments.topLeftCorner(global, global);
    shared += explained / groups.size();
    GroupInfluence one{Matrix::Zero(global, count), Matrix::Identity(count, count),
                       Matrix::Identity(count, global)};
    one.on_global.leftCols(global) = moments.topLeftCorner(global, global) - explained;
    one.own.topRows(global).setZero();
    one.own.bottomLeftCorner(local, global) = c;
    one.others.bottomRows(local) = -c;
    found.push_back(one);
  }
  for (GroupInfluence& one : found) {
    one.on_global.leftCols(global) += shared;
    one.on_global = regress_loadings(total, one.on_global);
    one.own += product(one.others, one.on_global);
  }
  return found;
}

// Adds the variances that come from the loadings' regressions over time.
void add_loading_variances(const ConstRows& residuals, const Components& group, Index global,
                           const IndexVector& positions, Index bandwidth,
                           ComponentErrors& variances, const Execution& execution) {
  const Index periods = residuals.rows(), series = residuals.cols(), count = group.factors.cols();
  const Index local = count - global;
  const double factors_fitted =
      series / std::max(1.0, 1.0 * series - local) * periods / (periods - 1.0);
  const Matrix g = group.factors.leftCols(global), f = group.factors.rightCols(local);
  const Matrix local_parts = product(f, group.loadings.rightCols(local).transpose());
  const double cost = (16.0 + 2 * std::min(bandwidth, periods)) * periods * count;
  parallel_for(execution, Partition(series, cost, 8), [&](Span span) {
    for (Index i = span.begin; i < span.end(); ++i) {
      const Matrix v = factors_fitted *
                       regression_sandwich(group.factors, residuals.col(i), positions, bandwidth);
      variances.common.col(i) += row_variances(group.factors, v);
      variances.loadings.row(i) = v.diagonal();
      if (global == 0 || local == 0) continue;
      variances.loadings.row(i).head(global) +=
          regression_sandwich(g, local_parts.col(i), positions, bandwidth).diagonal();
    }
  });
  for (Index r = 0; r < local && global > 0; ++r) {
    variances.factors.col(r) +=
        row_variances(g, regression_sandwich(g, f.col(r), positions, bandwidth));
  }
}

}  // namespace

MultilevelErrors multilevel_errors(const ConstRows& residuals,
                                   const std::vector<Components>& groups, Index n_global,
                                   const IndexVector& positions, Index bandwidth,
                                   const Execution& execution) {
  const Index periods = residuals.rows();
  const std::vector<GroupInfluence> influences = group_influences(groups, n_global);
  MultilevelErrors errors{Matrix(periods, n_global), {}};
  std::vector<Index> firsts{0};
  for (const Components& group : groups) {
    const Index series = group.loadings.rows(), count = group.loadings.cols();
    errors.groups.push_back({Matrix(periods, count - n_global), Matrix(series, count),
                             RowMatrix::Zero(periods, series)});
    firsts.push_back(firsts.back() + series);
  }

  const double cost = 16.0 * residuals.cols() * (n_global + 1);
  parallel_for(execution, Partition(periods, cost), [&](Span span) {
    std::vector<Matrix> own(groups.size()), passed_on(groups.size());
    for (Index t = span.begin; t < span.end(); ++t) {
      Matrix global = Matrix::Zero(n_global, n_global);
      for (std::size_t m = 0; m < groups.size(); ++m) {
        const Matrix& loadings = groups[m].loadings;
        if (loadings.cols() == 0) continue;
        const Vector row = residuals.row(t).segment(firsts[m], loadings.rows());
        const double loadings_fitted = periods / std::max(1.0, periods - loadings.cols() - 1.0);
        own[m] = loadings_fitted * regression_sandwich(loadings, row, positions, 0);
        global += passed_on[m] = mapped_covariance(influences[m].on_global, own[m]);
      }
      errors.global_factors.row(t) = global.diagonal();
      for (std::size_t m = 0; m < groups.size(); ++m) {
        if (groups[m].loadings.cols() == 0) continue;
        const Matrix v = mapped_covariance(influences[m].own, own[m]) +
                         mapped_covariance(influences[m].others, global - passed_on[m]);
        errors.groups[m].factors.row(t) = v.diagonal().tail(v.rows() - n_global);
        errors.groups[m].common.row(t) = row_variances(groups[m].loadings, v);
      }
    }
  });

  const auto take_roots = [](auto& variances) {
    for (Index j = 0; j < variances.size(); ++j) {
      variances.data()[j] = std::sqrt(std::max(variances.data()[j], 0.0));
    }
  };
  take_roots(errors.global_factors);
  for (std::size_t m = 0; m < groups.size(); ++m) {
    if (groups[m].loadings.cols() == 0) continue;
    ComponentErrors& group = errors.groups[m];
    add_loading_variances(residuals.middleCols(firsts[m], firsts[m + 1] - firsts[m]), groups[m],
                          n_global, positions, bandwidth, group, execution);
    take_roots(group.factors);
    take_roots(group.loadings);
    take_roots(group.common);
  }
  return errors;
}

}  // namespace eigenpanel::factors
