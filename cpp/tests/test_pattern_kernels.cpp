#include "eigenpanel/base/panel_kernels.hpp"
#include "table.hpp"

namespace eigenpanel::testing {
namespace {

constexpr Index kPatternRows = 3, kPanelCols = 13, kPatternVariables = 3;

// A pattern with random data, and room for what the kernels find.
class RandomPattern {
 public:
  RandomPattern(std::vector<Index> places, Index rank, Index series, Index known, Random& random)
      : cells(places.size()),
        width(padded(cells)),
        size(rank + series),
        sides(rank + known),
        columns(std::move(places)),
        roots(RowMatrix::Zero(1, width)),
        basis(random.normal(size, kPanelCols)),
        effects(random.normal(known, kPanelCols)),
        psi(random.normal(kPatternRows, known)),
        values(RowMatrix::Zero(kPatternVariables * kPatternRows, width)),
        triangle(size, size),
        whitened(size, width),
        residuals(kPatternRows, width),
        loadings(kPatternRows, sides),
        moments(sides, sides),
        pull(sides, width),
        room(1, (2 * rank + known) * width + 3 * size) {
    columns.resize(width, 0);
    for (Index t = 0; t < cells; ++t) roots(0, t) = 0.5 + random.uniform();
    values.leftCols(cells) = random.normal(values.rows(), cells);
    rows = {kPatternRows,
            cells,
            width,
            kPanelCols,
            size,
            rank,
            known,
            columns.data(),
            roots.data(),
            triangle.data(),
            whitened.data(),
            residuals.data(),
            loadings.data(),
            moments.data(),
            pull.data(),
            room.data()};
  }

  // The matrix that takes a row of the panel to one of the pattern, times the roots.
  Matrix selection() const {
    Matrix chosen = Matrix::Zero(kPanelCols, width);
    for (Index t = 0; t < cells; ++t) chosen(columns[t], t) = roots(0, t);
    return chosen;
  }
  Matrix variable(Index j) const { return values.middleRows(j * kPatternRows, kPatternRows); }

  Index cells, width, size, sides;
  std::vector<Index> columns;
  RowMatrix roots, basis, effects, psi, values;
  RowMatrix triangle, whitened, residuals, loadings, moments, pull, room;
  PatternRows rows;
};

// Returns G^-1 B, whose product with a row of cells gives that row's coefficients.
Matrix check_whitening(RandomPattern& p) {
  const Vector ridges = Vector::LinSpaced(p.size, 0.3, 0.1);
  panel_kernels->whiten_pattern(p.rows, {p.basis.data(), ridges.data()});
  const Matrix b = plain_product(p.basis, p.selection());
  const Matrix gram = plain_product(b, b.transpose()) + diagonal(p.size, ridges);
  const Matrix inverse = plain_inner(p.triangle, p.triangle);
  CHECK(distance(plain_product(inverse, gram), Matrix::Identity(p.size, p.size)) < 1e-12);
  CHECK(distance(p.whitened, plain_product(p.triangle, b)) < 1e-12);
  return plain_product(inverse, b);
}

void check_fit(RandomPattern& p, const Matrix& solver) {
  const Vector a = vector_of({1, -0.7, 0.4});
  RowMatrix lanes = RowMatrix::Zero(kPatternVariables, kRowPadding);
  RowMatrix squares = RowMatrix::Zero(1, p.size), pull = RowMatrix::Zero(p.sides, kPanelCols);
  panel_kernels->fit_pattern(p.rows, {kPatternVariables, a.data(), p.values.data(), p.psi.data(),
                                      p.effects.data(), lanes.data(), squares.data(), pull.data()});
  Matrix e = mix({p.variable(0), p.variable(1), p.variable(2)}, a);
  e -= plain_product(p.psi, plain_product(p.effects, p.selection()));
  const Matrix c = plain_product(e, solver.transpose());
  e -= plain_product(c, plain_product(p.basis, p.selection()));
  Matrix loadings(kPatternRows, p.sides);
  loadings.leftCols(p.rows.rank) = c.leftCols(p.rows.rank);
  loadings.rightCols(p.rows.known) = p.psi;
  CHECK(distance(p.residuals, e) < 1e-11);
  CHECK(distance(p.loadings, loadings) < 1e-11);
  CHECK(distance(p.moments, plain_inner(loadings, loadings)) < 1e-11);
  CHECK(distance(p.pull, plain_inner(loadings, e)) < 1e-11);
  CHECK(distance(pull, plain_product(p.pull, p.selection().transpose())) < 1e-11);
  CHECK(distance(squares.transpose(), plain_inner(c, c).diagonal()) < 1e-11);
  for (Index j = 0; j < kPatternVariables; ++j) {
    CHECK(lanes.row(j).sum() == close_to(plain_inner(j == 0 ? e : p.variable(j), e).trace(), 1e-9));
  }
}

void check_couplings(RandomPattern& p, const Matrix& solver) {
  RowMatrix fitted(kPatternVariables, kPatternRows * p.size);
  RowMatrix linear = RowMatrix::Zero(kPatternVariables * p.sides, kPanelCols), exact = linear;
  panel_kernels->regress_pattern(
      p.rows, {kPatternVariables, p.values.data(), fitted.data(), fitted.cols()});
  panel_kernels->couple_pattern(p.rows, {kPatternVariables, p.values.data(), fitted.data(),
                                         fitted.cols(), linear.data(), exact.data()});
  const Matrix back = p.selection().transpose();
  for (Index j = 0; j < kPatternVariables; ++j) {
    const Matrix c = plain_product(p.variable(j), solver.transpose());
    const Matrix left = p.variable(j) - plain_product(c, plain_product(p.basis, p.selection()));
    CHECK(distance(linear.middleRows(j * p.sides, p.sides),
                   plain_product(plain_inner(p.loadings, left), back)) < 1e-11);
    CHECK(distance(exact.middleRows(j * p.sides, p.rows.rank),
                   plain_product(plain_inner(c.leftCols(p.rows.rank), p.residuals), back)) < 1e-11);
  }
}

TEST_CASE("kernels: the regressions of a pattern's rows") {
  for_each_instruction_set([] {
    Random random(37);
    // One run of columns, one that ends with the panel, and scattered ones.
    const std::vector<Index> patterns[] = {
        {2, 3, 4, 5, 6, 7, 8}, {7, 8, 9, 10, 11, 12}, {0, 1, 3, 4, 6, 7, 9, 10, 12}};
    for (const auto& places : patterns) {
      for (Index rank = 1; rank <= 4; ++rank) {
        for (Index effects = 0; effects < 4; ++effects) {
          RandomPattern pattern(places, rank, effects / 2, effects % 2, random);
          const Matrix solver = check_whitening(pattern);
          check_fit(pattern, solver);
          check_couplings(pattern, solver);
        }
      }
    }
  });
}

}  // namespace
}  // namespace eigenpanel::testing
