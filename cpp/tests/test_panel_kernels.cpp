#include "eigenpanel/base/panel_kernels.hpp"
#include "table.hpp"

namespace eigenpanel::testing {
namespace {

TEST_CASE("kernels: remove_two_way, into other rows and in place") {
  for_each_instruction_set([] {
    Random random(32);
    constexpr Index kRows = 6;
    for (Index length = kRowPadding; length <= 13; ++length) {
      for (const bool is_in_place : {false, true}) {
        Table from(random, kRows, length + 1), other(random, kRows, length + 2);
        Table factor(random, 1, length), effect(random, 1, length), loadings(random, kRows, 1);
        Table &to = is_in_place ? from : other, expected = to;
        for (Index i = 0; i < kRows; ++i) {
          double along = 0;
          for (Index t = 0; t < length; ++t) along += from(i, t) * factor(0, t);
          for (Index t = 0; t < length; ++t) {
            expected(i, t) = from(i, t) - along * factor(0, t) - loadings(i, 0) * effect(0, t);
          }
        }
        panel_kernels->remove_two_way(
            {from.data(), from.cols, to.data(), to.cols, kRows, length, from.data()}, factor.data(),
            loadings.data(), effect.data());
        CHECK(distance(to, expected) < 1e-14);
      }
    }
  });
}

// Of a strip: a tile of four rows and two single ones, a basis of three, and two loadings.
constexpr Index kStripRows = 6, kBasisRows = 3, kLoadingCount = 2;

struct Strip {
  Strip(Random& random, Index cols, Index rank)
      : weights(random, kStripRows, cols),
        residuals(random, kStripRows, cols),
        cells(random, kStripRows, cols),
        basis(random, kBasisRows, cols),
        loadings(random, kStripRows, kLoadingCount),
        rows{weights.data(), 0.1, kStripRows, cols, kBasisRows, residuals.data(), rank} {}

  double weight(Index i, Index t) { return std::max(weights(i, t), rows.ridge); }

  Table weights, residuals, cells, basis, loadings;
  WeightedRows rows;
};

// With and without residuals, and with the job's other option on and off.
void for_each_strip(void (*check)(Strip&, bool, Random&)) {
  for_each_instruction_set([&] {
    Random random(33);
    for (const Index cols : {1, 4, 11, 17}) {
      for (int variant = 0; variant < 4; ++variant) {
        Strip strip(random, cols, variant / 2 * 2);
        check(strip, variant % 2, random);
      }
    }
  });
}

void check_moments(Strip& s, bool has_step, bool has_cells, Random& random) {
  const Index count = has_step ? kLoadingCount : 0;
  Table step(random, kLoadingCount, s.rows.cols), against(random, kBasisRows, s.rows.cols);
  Table moments(random, kStripRows, kBasisRows), changed(random, kStripRows, s.rows.cols);
  Table expected = moments, expected_changed = changed;
  for (Index i = 0; i < kStripRows; ++i) {
    for (Index j = 0; j < kBasisRows; ++j) expected(i, j) = 0;
    for (Index t = 0; t < s.rows.cols; ++t) {
      double d = has_cells ? s.cells(i, t) : 0;
      for (Index a = 0; a < count; ++a) d += s.loadings(i, a) * step(a, t);
      if (has_step) expected_changed(i, t) = d;
      for (Index j = 0; j < kBasisRows; ++j) expected(i, j) += s.weight(i, t) * d * s.basis(j, t);
      for (Index j = 0; j < s.rows.rank; ++j) expected(i, j) += s.residuals(i, t) * against(j, t);
    }
  }
  Table scratch(random, kBasisRows, RowMoments::kScratchPerMoment);
  panel_kernels->row_moments(
      s.rows,
      {has_cells ? s.cells.data() : nullptr, s.basis.data(), moments.data(), s.loadings.data(),
       step.data(), count, changed.data(), against.data()},
      scratch.data());
  CHECK(distance(moments, expected) + distance(changed, expected_changed) < 1e-14);
}

TEST_CASE("kernels: row_moments") {
  for_each_strip([](Strip& s, bool has_step, Random& random) {
    for (const bool has_cells : {false, true}) check_moments(s, has_step, has_cells, random);
  });
}

TEST_CASE("kernels: row_remainders") {
  for_each_strip([](Strip& s, bool writes, Random& random) {
    Table coefficients(random, kStripRows, kBasisRows), weighted(random, kStripRows, s.rows.cols);
    Table sums(random, kLoadingCount, s.rows.cols), of_residuals(random, kBasisRows, s.rows.cols);
    Table expected_weighted = weighted, expected_sums = sums, expected_of_residuals = of_residuals;
    double squares = 0;
    for (Index i = 0; i < kStripRows; ++i) {
      for (Index t = 0; t < s.rows.cols; ++t) {
        double e = s.cells(i, t);
        for (Index j = 0; j < kBasisRows; ++j) e += coefficients(i, j) * s.basis(j, t);
        const double we = s.weight(i, t) * e;
        if (writes) expected_weighted(i, t) = we, squares += we * e;
        for (Index a = 0; a < kLoadingCount; ++a) expected_sums(a, t) += s.loadings(i, a) * we;
        for (Index j = 0; j < s.rows.rank; ++j) {
          expected_of_residuals(j, t) += coefficients(i, j) * s.residuals(i, t);
        }
      }
    }
    const double found = panel_kernels->row_remainders(
        s.rows,
        {s.cells.data(), coefficients.data(), s.basis.data(), s.loadings.data(), kLoadingCount,
         sums.data(), of_residuals.data(), writes ? weighted.data() : nullptr});
    CHECK(std::abs(found - squares) < 1e-13);
    CHECK(distance(weighted, expected_weighted) < 1e-14);
    CHECK(distance(sums, expected_sums) + distance(of_residuals, expected_of_residuals) < 1e-14);
  });
}

}  // namespace
}  // namespace eigenpanel::testing
