#include "eigenpanel/inference/projectors.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/gram_schmidt.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {
namespace {

// A series that is this small on an entity's periods, beside its whole, takes nothing from it.
constexpr double kUnseenSeries = 1e-10;
// Up to this condition number of G, traces that are made with its inverse keep ten digits.
constexpr double kWorstGramCondition = 1e4;
constexpr Index kRememberedCells = 1 << 15;  // in all, so that they stay in the cache
constexpr Index kEntitiesPerPlace = 8;       // a place costs about as much as a small projector

RowMatrix lagged_pair_products(const Matrix& basis, Index lag) {
  const Index size = basis.cols(), periods = basis.rows();
  RowMatrix products = RowMatrix::Zero(size * (size + 1) / 2, periods);
  for (Index j = 0, p = 0; j < size; ++j) {
    for (Index k = 0; k <= j; ++k, ++p) {
      for (Index t = lag; t < periods; ++t) {
        products(p, t) = (basis(t, j) * basis(t - lag, k) + basis(t, k) * basis(t - lag, j)) / 2;
      }
    }
  }
  return products;
}

}  // namespace

Matrix weighted_basis(const Matrix& removed, Index first, const Vector& roots) {
  Matrix basis = rows_scaled(roots, removed.middleRows(first, roots.size()));
  const Vector floors = kUnseenSeries * roots.maxCoeff() * removed.colwise().norm();
  basis.conservativeResize(roots.size(), orthonormalise_above(basis, floors));
  return basis;
}

double EntityProjector::add_score(const double* residuals, SerialScore& to) const {
  const Eigen::Map<const Vector> e(residuals, spell.size);
  const Index later = spell.size - 1;
  const double squares = e.cwiseAbs2().dot(weights.head(spell.size));
  const double lagged = e.tail(later).cwiseProduct(e.head(later)).dot(links.segment(1, later));
  to.add(geometry, lagged, squares, squares * squares);
  return squares;
}

RemovedSeries::RemovedSeries(Matrix given, Vector follows)
    : series(std::move(given)),
      consecutive(std::move(follows)),
      probe(Random(0).normal(series.rows(), 1)) {
  const Matrix basis = orthonormal_basis(series);
  size = basis.cols();
  for (Index lag = 0; lag < 3; ++lag) pairs[lag] = lagged_pair_products(basis, lag);
}

EntityProjectors::EntityProjectors(const RemovedSeries& removed, Index entities)
    : removed_(removed),
      known_(1 + std::min(entities / kEntitiesPerPlace, kRememberedCells / removed.probe.size())),
      roots_(removed.probe.size()),
      seen_(roots_.size()),
      follows_(roots_.size() + 1),
      terms_(roots_.size()),
      packed_(removed.pairs[0].rows()),
      packed_inverse_(packed_.size()),
      inverse_(removed.size, removed.size),
      lagged_(removed.size, removed.size),
      solved_(removed.size, removed.size) {}

const EntityProjector& EntityProjectors::of(Span spell, const double* weights) {
  const Eigen::Map<const Vector> w(weights, spell.size);
  const double probed = w.dot(removed_.probe.segment(spell.begin, spell.size));
  std::uint64_t key;
  std::memcpy(&key, &probed, sizeof key);
  EntityProjector& m =
      known_[static_cast<std::uint32_t>(key >> 16) % static_cast<std::uint32_t>(known_.size())];
  if (m.spell.begin == spell.begin && m.spell.size == spell.size &&
      std::memcmp(weights, m.weights.data(), spell.size * sizeof(double)) == 0) {
    return m;
  }
  m.spell = spell;
  for (Vector* cells : {&m.weights, &m.links, &m.diagonal}) cells->resize(roots_.size());
  m.weights.head(spell.size) = w;
  find_links(m);
  if (invert_gram(m)) {
    from_moments(m);
  } else {
    from_own_basis(m);
  }
  return m;
}

void EntityProjectors::find_links(EntityProjector& m) {
  const Index length = m.spell.size, later = length - 1;
  const auto consecutive = removed_.consecutive.segment(m.spell.begin + 1, later).array();
  const double* w = m.weights.data();
  for (Index t = 0; t < length; ++t) seen_[t] = w[t] > 0 ? 1 : 0;
  roots_.head(length) = m.weights.head(length).cwiseSqrt();
  follows_[0] = follows_[length] = 0;
  follows_.segment(1, later) =
      consecutive * seen_.head(later).array() * seen_.segment(1, later).array();
  m.links[0] = 0;
  m.links.segment(1, later) =
      consecutive * roots_.head(later).array() * roots_.segment(1, later).array();
}

void EntityProjectors::sum_pairs(Index lag, Span spell, const Vector& terms, Vector& to,
                                 bool adds) const {
  multiply_transposed(rows_at(terms.data(), 1, spell.size, spell.size),
                      removed_.pairs[lag].middleCols(spell.begin, spell.size),
                      rows_at(to.data(), 1, to.size(), to.size()),
                      adds ? Update::kAdd : Update::kAssign);
}

// Returns whether the inverse is accurate. Packed, its entries beside the diagonal count twice.
bool EntityProjectors::invert_gram(const EntityProjector& m) {
  sum_pairs(0, m.spell, m.weights, packed_);
  kernels->invert_packed(packed_.data(), 1, removed_.size, inverse_.data());
  double trace = 0, inverse_trace = 0;
  for (Index j = 0, p = 0; j < removed_.size; ++j) {
    for (Index k = 0; k < j; ++k) packed_inverse_[p++] = 2 * inverse_(j, k);
    if (!(inverse_(j, j) > 0)) return false;
    trace += packed_[p];
    inverse_trace += packed_inverse_[p++] = inverse_(j, j);
  }
  return trace * inverse_trace <= kWorstGramCondition;
}

// With Q = W^1/2 B' G^-1/2, Q'SQ is similar to G^-1 H and |SQ|^2 = tr(G^-1 J), where
//   H = sum_t links_t pairs_1t,
//   J = sum_t w_t (follows_t + follows_t+1) pairs_0t / 4
//       + follows_t-1 follows_t sqrt(w_t-2 w_t) pairs_2t / 2.
void EntityProjectors::from_moments(EntityProjector& m) {
  const Index length = m.spell.size, size = removed_.size;
  multiply(packed_inverse_.transpose(), removed_.pairs[0].middleCols(m.spell.begin, length),
           rows_at(m.diagonal.data(), 1, length, length));
  m.diagonal.head(length) = seen_.head(length) - m.weights.cwiseProduct(m.diagonal).head(length);

  sum_pairs(1, m.spell, m.links, packed_);
  for (Index j = 0, p = 0; j < size; ++j) {
    for (Index k = 0; k <= j; ++k) lagged_(j, k) = lagged_(k, j) = packed_[p++];
  }
  multiply(inverse_, lagged_, solved_);
  SerialTraces traces{follows_.head(length).sum()};
  for (Index j = 0; j < size; ++j) {
    traces.inside += solved_(j, j);
    for (Index k = 0; k < size; ++k) traces.inside_squares += solved_(j, k) * solved_(k, j);
  }
  for (Index t = 0; t < length; ++t) terms_[t] = m.weights[t] * (follows_[t] + follows_[t + 1]) / 4;
  sum_pairs(0, m.spell, terms_, packed_);
  terms_.head(std::min<Index>(length, 2)).setZero();
  for (Index t = 2; t < length; ++t) {
    terms_[t] = follows_[t - 1] * follows_[t] * roots_[t - 2] * roots_[t] / 2;
  }
  sum_pairs(2, m.spell, terms_, packed_, true);
  traces.shifted_squares = packed_.dot(packed_inverse_);
  m.geometry = serial_geometry(traces, seen_.head(length).sum() - size);
}

// Where the series are nearly dependent on the entity's cells.
void EntityProjectors::from_own_basis(EntityProjector& m) const {
  const Index length = m.spell.size;
  const Matrix basis = weighted_basis(removed_.series, m.spell.begin, roots_.head(length));
  m.diagonal.head(length) = seen_.head(length) - basis.rowwise().squaredNorm();
  m.geometry = serial_geometry(basis, follows_.head(length), seen_.head(length).sum());
}

}  // namespace eigenpanel
