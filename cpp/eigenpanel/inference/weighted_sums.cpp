#include "eigenpanel/inference/weighted_sums.hpp"

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include "eigenpanel/inference/entity_sums.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"

namespace eigenpanel {
namespace {

constexpr Index kVarianceStripCells = 1024, kLeastVarianceStripRows = 8;

// The panel seen as one regression for each of its rows, or for each of its columns.
class Side {
 public:
  Side(const GridPanel& panel, const GridProjection& at, bool by_column)
      : panel_(panel),
        at_(at),
        by_column_(by_column),
        basis_(by_column ? RowMatrix(at.row_factors().transpose()) : at.basis()),
        column_inverses_(by_column ? at.column_inverses() : RowMatrix()),
        regressions_{basis_, by_column ? column_inverses_ : at.inverses()} {}

  // The first `rank` rows of the basis are estimated.
  const EntityRegressions& regressions() const { return regressions_; }

  // The q for which a variance term is sum_s q_s . B_s, where B are a regressor's coefficients on
  // the other side. Regression i adds q_is = sum_{|t-s| <= M} w_it e_it w_is e_is (G_i basis_t),
  // for the estimated part of the basis, less what the regression itself would absorb of that.
  RowMatrix variance_weights(const RowMatrix& within) const {
    if (at_.rank() == 0) return RowMatrix(0, basis_.cols());
    return by_column_ && within.rows() == 0 ? weights_across_rows() : weights_by_strips(within);
  }

  // With a row of the result for each of the strip's regressions.
  void read(const ConstRows& matrix, Span strip, double* to) const {
    RowsMap rows = rows_at(to, strip.size, basis_.cols(), basis_.cols());
    if (by_column_) {
      rows = matrix.middleCols(strip.begin, strip.size).transpose();
    } else {
      std::copy_n(matrix.row(strip.begin).data(), rows.size(), to);
    }
  }
  void read_errors(Span strip, RowMatrix& weights, RowMatrix& errors) const {
    weights.resize(strip.size, basis_.cols());
    errors.resize(strip.size, basis_.cols());
    read(panel_.weights, strip, weights.data());
    read(at_.weighted_residuals(), strip, errors.data());
  }

 private:
  RowMatrix weights_by_strips(const RowMatrix& within) const;
  RowMatrix weights_across_rows() const;

  const GridPanel& panel_;
  const GridProjection& at_;
  bool by_column_;
  RowMatrix basis_, column_inverses_;
  EntityRegressions regressions_;
};

// Adds to each cell of a row those before and after it that lie within the bandwidth.
void add_neighbours(const RowMatrix& within, RowMatrix& cells, RowMatrix& spare) {
  if (within.rows() == 0) return;
  spare = cells;
  for (Index i = 0; i < cells.rows(); ++i) {
    for (Index lag = 1; lag <= within.rows(); ++lag) {
      const Index span = cells.cols() - lag;
      const auto near = within.row(lag - 1).tail(span);
      cells.row(i).tail(span) += near.cwiseProduct(spare.row(i).head(span));
      cells.row(i).head(span) += near.cwiseProduct(spare.row(i).tail(span));
    }
  }
}

// For each factor, the pass sums the q_i, and the weights times each coefficient of q_i on the
// basis.
RowMatrix Side::weights_by_strips(const RowMatrix& within) const {
  const Index rank = at_.rank(), size = basis_.rows(), length = basis_.cols();
  const Index height = std::max(kLeastVarianceStripRows, kVarianceStripCells / length);
  const RowMatrix ones = RowMatrix::Ones(1, height);
  const auto add = [&](Span share, Vector& sums) {
    RowMatrix weights, errors, q, spare, along, coefficients;
    for (Index i = share.begin; i < share.end(); i += height) {
      const Index count = std::min(height, share.end() - i);
      read_errors({i, count}, weights, errors);
      along.resize(count, size);
      coefficients.resize(count, size);
      for (Index r = 0; r < rank; ++r) {
        RowsMap to = rows_at(&sums[r * (size + 1) * length], size + 1, length, length);
        regressions_.solve_for_basis({i, count}, r, q);
        kernels->weigh(errors.data(), -kInfinity, q.data(), q.data(), q.size());
        add_neighbours(within, q, spare);
        kernels->weigh(errors.data(), -kInfinity, q.data(), q.data(), q.size());
        multiply(ones.leftCols(count), q, to.bottomRows(1), Update::kAdd);
        multiply_transposed(q, basis_, along);
        kernels->apply_inverses(&regressions_.inverses(i, 0), size, count, along.data(),
                                coefficients.data());
        multiply(coefficients.transpose(), weights, to.topRows(size), Update::kAdd);
      }
    }
  };
  const Partition shares(regressions_.inverses.rows(), rank * length, height);
  const Vector sums =
      parallel_sum(*at_.setting().execution, shares, rank * (size + 1) * length, add);
  RowMatrix total(rank, length);
  for (Index r = 0; r < rank; ++r) {
    const ConstRowsMap own = rows_at(&sums[r * (size + 1) * length], size + 1, length, length);
    total.row(r) = own.row(size);
    for (Index d = 0; d < size; ++d) total.row(r) -= own.row(d).cwiseProduct(basis_.row(d));
  }
  return total;
}

// Without lags the grid need not be turned. With v_it = (w_it e_it)^2, l_i for the basis in row i
// and V_t = sum_i v_it l_i l_i', row i gets sum_t (v_it G_t - w_it G_t V_t G_t) l_i.
RowMatrix Side::weights_across_rows() const {
  const Index rank = at_.rank(), size = basis_.rows(), cols = panel_.cols();
  const Index height = panel_.strip_height(), pairs = size * (size + 1) / 2;
  const Execution& execution = *at_.setting().execution;
  const Partition shares(panel_.rows, rank * cols, height);
  const auto for_each_strip = [&](Span share, auto&& visit) {
    RowMatrix squares;
    for (Index i = share.begin; i < share.end(); i += height) {
      squares =
          at_.weighted_residuals().middleRows(i, std::min(height, share.end() - i)).cwiseAbs2();
      visit(i, squares);
    }
  };
  const Vector packed =
      parallel_sum(execution, shares, pairs * cols, [&](Span share, Vector& sums) {
        for_each_strip(share, [&](Index i, const RowMatrix& squares) {
          multiply(pair_products(basis_.middleCols(i, squares.rows())), squares,
                   rows_at(sums.data(), pairs, cols, cols), Update::kAdd);
        });
      });
  RowMatrix direct(rank * size, cols), absorbed(rank * size, cols), total(rank, panel_.rows);
  RowMatrix variance(size, size), half(rank, size), whole(rank, size);
  for (Index t = 0; t < cols; ++t) {
    for (Index j = 0, p = 0; j < size; ++j) {
      for (Index k = 0; k <= j; ++k) variance(j, k) = variance(k, j) = packed[p++ * cols + t];
    }
    const ConstRowsMap inverse = rows_at(&column_inverses_(t, 0), size, size, size);
    multiply(inverse.topRows(rank), variance, half);
    multiply(half, inverse, whole);
    for (Index p = 0; p < whole.size(); ++p) {
      direct(p, t) = inverse.data()[p];
      absorbed(p, t) = whole.data()[p];
    }
  }
  parallel_for(execution, shares, [&](Span share) {
    RowMatrix terms;
    for_each_strip(share, [&](Index i, const RowMatrix& squares) {
      const Index count = squares.rows();
      terms.resize(rank * size, count);
      multiply_transposed(direct, squares, terms);
      multiply_transposed(absorbed, panel_.weights.middleRows(i, count), terms, Update::kSubtract);
      total.middleCols(i, count).setZero();
      for (Index p = 0; p < terms.rows(); ++p) {
        total.row(p / size).segment(i, count) +=
            terms.row(p).cwiseProduct(basis_.row(p % size).segment(i, count));
      }
    });
  });
  return total;
}

}  // namespace

InferenceSums weighted_inference(const GridPanel& panel, const GridProjection& at,
                                 const RowMatrix& tangents, bool periods_are_rows,
                                 const InferenceOptions& options) {
  const Side entities(panel, at, periods_are_rows), periods(panel, at, !periods_are_rows);
  const RowMatrix &series = entities.regressions().basis, &loadings = periods.regressions().basis;
  const Index count = panel.variables.rows() - 1, length = series.cols(), rank = at.rank();
  // z_k = X_k - by_entity[k] series - loadings' by_period[k]
  std::vector<RowMatrix> by_entity(count), by_period(count);
  for (Index k = 0; k < count; ++k) {
    by_period[k] = as_columns(tangents, k, at);
    by_entity[k] = at.row_coefficients(k + 1, by_period[k]);
    if (!periods_are_rows) continue;
    const RowMatrix rows = std::exchange(by_entity[k], by_period[k].transpose());
    by_period[k] = rows.transpose();
  }

  EntityReader reader;
  reader.read = [&](EntityStrip& strip) {
    entities.read_errors(strip.entities, strip.weights, strip.spare);
    strip.values.resize(1 + count, strip.weights.size());
    Eigen::Map<RowMatrix>(strip.values.data(), strip.entities.size, length) =
        strip.spare.array() / strip.weights.array().max(std::numeric_limits<double>::min());
    for (Index j = 1; j <= count; ++j) {
      entities.read(panel.variable(j), strip.entities, &strip.values(j, 0));
    }
  };
  reader.project = [&](EntityStrip& strip) {
    const auto [first, height] = strip.entities;
    for (Index k = 0; k < count; ++k) {
      const RowsMap z = rows_at(&strip.values(k + 1, 0), height, length, length);
      multiply(by_entity[k].middleRows(first, height), series, z, Update::kSubtract);
      multiply(loadings.middleCols(first, height).transpose(), by_period[k], z, Update::kSubtract);
    }
  };
  InferenceSums sums =
      sum_over_entities(entities.regressions(), reader, count, options, *at.setting().execution);

  const RowMatrix entity_weights = periods.variance_weights(RowMatrix());
  const RowMatrix time_weights =
      entities.variance_weights(lags_within(options, options.serial_bandwidth, length));
  for (Index k = 0; k < count; ++k) {
    for (Index r = 0; r < rank; ++r) {
      sums.bias_terms(k, 1) += entity_weights.row(r).dot(by_entity[k].col(r));
      sums.bias_terms(k, 2) += time_weights.row(r).dot(by_period[k].row(r));
    }
  }
  return sums;
}

InferenceSums inference_without_factors(const KnownEffects& effects, const Coordinates& coordinates,
                                        const Vector& a, const InferenceOptions& options,
                                        const Execution& execution) {
  const GridPanel& grid = effects.grid();
  const Index count = coordinates.regressors();
  const Matrix mixing = coordinates.mixing_at(a);
  EntityReader reader;
  reader.known_curvature = coordinates.moments.bottomRightCorner(count, count);
  reader.read = [&](EntityStrip& strip) {
    effects.read(strip.entities, strip.spare);
    strip.weights = grid.weights.middleRows(strip.entities.begin, strip.entities.size);
    strip.values.resize(1 + count, strip.spare.cols());
    multiply(mixing, strip.spare, strip.values);
  };
  return sum_over_entities({grid.column_basis, effects.row_grams().inverses()}, reader, count,
                           options, execution);
}

}  // namespace eigenpanel
