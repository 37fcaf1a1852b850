#include "eigenpanel/weighted/known_effects.hpp"

#include <algorithm>
#include <utility>

#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/weighted/column_solvers.hpp"
#include "eigenpanel/weighted/grid_projection.hpp"
#include "eigenpanel/weighted/two_way_system.hpp"

namespace eigenpanel {
namespace {

// The effects are removed to rounding, so that an absorbed regressor shows as zero. A round finds
// the residuals' moments as differences. If under kShrinkForNextRound of the squares are left,
// those have lost digits, and another round starts afresh from what is left.
constexpr double kEffectTolerance = 1e-26, kShrinkForNextRound = 1e-3;
constexpr int kMostEffectRounds = 3;
// The last of the direct solves may gain this share of the squares, which is mostly rounding along
// the directions that change nothing.
constexpr double kLastDirectGain = 1e-18;

// Finds the columns' effects in the quickest way that is accurate.
class EffectSolver {
 public:
  EffectSolver(const KnownEffects& effects, const KnownEffects::Backends& backends, Index variables,
               const Execution& execution)
      : grid_(effects.grid()), backends_(backends), execution_(execution) {
    if (TwoWaySystem::suits(grid_, variables))
      direct_.emplace(grid_, effects.row_grams(), execution);
  }

  RowMatrix solve(const RowMatrix& couplings, const Vector& squares, const Vector& left) {
    if (couplings.size() == 0) return couplings;
    if (direct_) {
      if (auto steps = direct_->solve(couplings, kLastDirectGain * squares)) return *steps;
    }
    if (!system_) prepare_conjugate_gradients(couplings.rows());
    const double share = patterns_ ? kLastDirectGain : kSquaredRounding;
    return solve_couplings(*system_, *additive_, couplings, share * squares, left,
                           kEffectTolerance);
  }

 private:
  void prepare_conjugate_gradients(Index variables) {
    const WeightedBackends& backends = backends_();
    const RowMatrix zero = RowMatrix::Zero(grid_.known_loadings, grid_.cols());
    if (auto patterns = backends.for_known_effects(variables, execution_)) {
      additive_ = patterns_.emplace(std::move(*patterns)).project({&execution_}, zero);
      additive_->fit(Vector());
    } else {
      additive_ = grid_.project({&execution_}, zero);
    }
    system_.emplace(*additive_, Projection::Curvature::kGaussNewton);
  }

  const GridPanel& grid_;
  const KnownEffects::Backends& backends_;
  const Execution& execution_;
  std::optional<TwoWaySystem> direct_;
  std::optional<PatternPanel> patterns_;
  std::unique_ptr<Projection> additive_;
  std::optional<ColumnSystem> system_;
};

// Adds the lower triangle of a b', and some entries above it.
void add_lower_product(const RowMatrix& a, const RowMatrix& b, double* to) {
  constexpr Index kBlock = 4;
  for (Index j = 0; j < a.rows(); j += kBlock) {
    const Index height = std::min(kBlock, a.rows() - j);
    multiply_transposed(a.middleRows(j, height), b.topRows(j + height),
                        rows_at(to + j * b.rows(), height, j + height, b.rows()), Update::kAdd);
  }
}

Matrix from_lower(double* sums, Index size) {
  const RowsMap moments = rows_at(sums, size, size, size);
  mirror_lower(moments);
  return moments;
}

}  // namespace

// One thread's work arrays, for a strip.
struct KnownEffects::Room {
  RowMatrix cells, weighted, mixed, moments, solved;
};

// Calls work(rows, room, sums) on every strip.
template <class Work>
Vector KnownEffects::sum_over_strips(const Execution& execution, Index size, Work&& work) const {
  const Index height = grid_.strip_height();
  const Partition shares(grid_.rows, own_.rows() * grid_.cols(), height);
  return parallel_sum(execution, shares, size, [&](Span share, Vector& sums) {
    Room room;
    for (Index i = share.begin; i < share.end(); i += height) {
      work(Span{i, std::min(height, share.end() - i)}, room, sums);
    }
  });
}

KnownEffects::KnownEffects(const GridPanel& grid, const Backends& backends, Index variables,
                           Source source, const Execution& execution)
    : grid_(grid),
      source_(std::move(source)),
      own_(RowMatrix::Zero(variables, grid.rows * grid.column_basis.rows())),
      steps_(RowMatrix::Zero(variables, grid.known_loadings * grid.cols())) {
  factorise_rows(execution);
  EffectSolver solver(*this, backends, variables, execution);
  for (int round = 0; round < kMostEffectRounds; ++round) {
    const RowsRemoved found = regress_rows(execution);
    if (round == 0) raw_squares_ = found.squares_before;
    const RowMatrix steps =
        solver.solve(found.couplings, found.squares_before, found.moments.diagonal());
    add_steps(steps, execution);
    Matrix explained(variables, variables);
    multiply_transposed(found.couplings, steps, explained.transpose());
    moments_ = found.moments - (explained + explained.transpose()) / 2;
    const auto least = kShrinkForNextRound * found.squares_before.array();
    if (!(moments_.diagonal().array() < least).any()) return;
  }
  moments_ = sum_mixed_moments(Matrix::Identity(variables, variables), execution);
}

void KnownEffects::factorise_rows(const Execution& execution) {
  grams_ = RowGrams(grid_.rows, grid_.column_basis.rows());
  if (grid_.column_basis.rows() == 0) return;
  const RowMatrix pairs = pair_products(grid_.column_basis);
  sum_over_strips(execution, 0, [&](Span rows, Room& room, Vector&) {
    room.moments.resize(rows.size, pairs.rows());
    multiply_transposed(grid_.weights.middleRows(rows.begin, rows.size), pairs, room.moments);
    for (Index i = 0; i < rows.size; ++i) grams_.set(rows.begin + i, &room.moments(i, 0));
  });
}

void KnownEffects::read_variable(Index j, Span rows, double* to) const {
  const Index cols = grid_.cols(), series = grid_.column_basis.rows(), known = grid_.known_loadings;
  const ObservedRows strip{source_(j, rows, to), &grid_.weights(rows.begin, 0), to, rows.size,
                           cols};
  if (!has_coefficients_) return panel_kernels->subtract_on_observed(strip, {}, {});
  panel_kernels->subtract_on_observed(
      strip, {own_.row(j).data() + rows.begin * series, grid_.column_basis.data(), series},
      {grid_.row_basis.data() + rows.begin * known, steps_.row(j).data(), known});
}

Eigen::Map<RowMatrix> KnownEffects::own_of(Index j, Span rows) {
  const Index series = grid_.column_basis.rows();
  return {own_.row(j).data() + rows.begin * series, rows.size, series};
}

// Adds to the rows' coefficients those of the present residuals X. With E for what they leave, the
// moments are X'W E.
KnownEffects::RowsRemoved KnownEffects::regress_rows(const Execution& execution) {
  const Index count = own_.rows(), length = steps_.cols(), known = grid_.known_loadings;
  const Index cols = grid_.cols(), series = grid_.column_basis.rows();
  const Index at_couplings = count, at_moments = at_couplings + count * length;
  const RowMatrix minus_basis = -grid_.column_basis;
  const RowMatrix repeated = grid_.column_basis.replicate(1, grid_.strip_height());
  const auto add = [&](Span rows, Room& room, Vector& sums) {
    const double* weights = &grid_.weights(rows.begin, 0);
    const Index cells = rows.size * cols;
    room.cells.resize(count, cells);
    room.weighted.resize(count, cells);
    room.mixed.resize(series, cells);
    room.moments.resize(rows.size, series);
    room.solved.resize(rows.size, series);
    for (Index d = 0; d < series; ++d)
      kernels->weigh(weights, 0, &repeated(d, 0), &room.mixed(d, 0), cells);
    for (Index j = 0; j < count; ++j) {
      double* x = &room.cells(j, 0);
      read_variable(j, rows, x);
      for (Index d = 0; d < series; ++d) {
        panel_kernels->row_sums(&room.mixed(d, 0), x, rows.size, cols, &room.moments(0, d), series);
      }
      if (series > 0) grams_.solve(rows, room.moments.data(), room.solved.data());
      own_of(j, rows) += room.solved;
      sums[j] += inner(room.moments, room.solved) +
                 panel_kernels->row_remainders(
                     {weights, rows.size, cols, 0, cols, series},
                     {x, room.solved.data(), minus_basis.data(),
                      grid_.row_basis.data() + rows.begin * known, known,
                      sums.data() + at_couplings + j * length, nullptr, &room.weighted(j, 0)});
    }
    add_lower_product(room.weighted, room.cells, &sums[at_moments]);
  };
  Vector sums = sum_over_strips(execution, at_moments + count * count, add);
  return {rows_at(sums.data() + at_couplings, count, length, length),
          from_lower(&sums[at_moments], count), sums.head(count)};
}

// Row i answers with -G_i^-1 sum_t w_it basis_t (psi_i . step_t), for which the weights suffice.
void KnownEffects::add_steps(const RowMatrix& steps, const Execution& execution) {
  const Index count = own_.rows(), known = grid_.known_loadings;
  const Index cols = grid_.cols(), series = grid_.column_basis.rows();
  steps_ += steps;
  has_coefficients_ = true;
  if (known * series == 0) return;
  RowMatrix products(count * known * series, cols);
  for (Index p = 0; p < products.rows(); ++p) {
    products.row(p) = grid_.column_basis.row(p % series)
                          .cwiseProduct(rows_at(steps.data() + p / series * cols, 1, cols, cols));
  }
  sum_over_strips(execution, 0, [&](Span rows, Room& room, Vector&) {
    room.mixed.resize(products.rows(), rows.size);
    room.solved.resize(rows.size, series);
    multiply_transposed(products, grid_.weights.middleRows(rows.begin, rows.size), room.mixed);
    for (Index j = 0, p = 0; j < count; ++j) {
      room.moments.setZero(rows.size, series);
      for (Index k = 0; k < known; ++k) {
        const double* psi = &grid_.row_basis(rows.begin, k);
        for (Index d = 0; d < series; ++d, ++p) {
          for (Index i = 0; i < rows.size; ++i)
            room.moments(i, d) += psi[i * known] * room.mixed(p, i);
        }
      }
      grams_.solve(rows, room.moments.data(), room.solved.data());
      own_of(j, rows) -= room.solved;
    }
  });
}

RowMatrix KnownEffects::coefficients(bool of_rows) const {
  if (of_rows) return own_;
  const Index cols = grid_.cols(), known = grid_.known_loadings;
  RowMatrix by_column(steps_.rows(), steps_.cols());
  for (Index j = 0; j < steps_.rows(); ++j) {
    rows_at(by_column.row(j).data(), cols, known, known) =
        rows_at(steps_.row(j).data(), known, cols, cols).transpose();
  }
  return by_column;
}

void KnownEffects::read(Span rows, RowMatrix& to) const {
  to.resize(own_.rows(), rows.size * grid_.cols());
  for (Index j = 0; j < to.rows(); ++j) read_variable(j, rows, &to(j, 0));
}

Matrix KnownEffects::mixed_moments(const Matrix& mixing, const Execution& execution) const {
  return mixing.isIdentity(0) ? moments_ : sum_mixed_moments(mixing, execution);
}

Matrix KnownEffects::sum_mixed_moments(const Matrix& mixing, const Execution& execution) const {
  const auto add = [&](Span rows, Room& room, Vector& sums) {
    read(rows, room.cells);
    const Index count = room.cells.rows(), cells = room.cells.cols();
    room.mixed.resize(count, cells);
    room.weighted.resize(count, cells);
    multiply(mixing, room.cells, room.mixed);
    for (Index j = 0; j < count; ++j) {
      kernels->weigh(&grid_.weights(rows.begin, 0), 0, &room.mixed(j, 0), &room.weighted(j, 0),
                     cells);
    }
    add_lower_product(room.weighted, room.mixed, sums.data());
  };
  return from_lower(sum_over_strips(execution, mixing.size(), add).data(), mixing.rows());
}

PagedMatrix KnownEffects::mixed(const Matrix& mixing, const Execution& execution) const {
  PagedMatrix all(own_.rows(), grid_.weights.size());
  sum_over_strips(execution, 0, [&](Span rows, Room& room, Vector&) {
    read(rows, room.cells);
    multiply(mixing, room.cells, all.middleCols(rows.begin * grid_.cols(), room.cells.cols()));
  });
  return all;
}

}  // namespace eigenpanel
