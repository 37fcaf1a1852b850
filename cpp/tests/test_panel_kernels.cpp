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
constexpr Index kStripRows = 6, kStripCols = 17, kBasisRows = 3, kLoadingCount = 2;

struct Strip {
  Strip(Random& random, Index first, Index end, Index rank)
      : weights(random, kStripRows, kStripCols),
        residuals(random, kStripRows, kStripCols),
        cells(random, kStripRows, kStripCols),
        basis(random, kBasisRows, kStripCols),
        loadings(random, kStripRows, kLoadingCount),
        rows{weights.data(), kStripRows,       kStripCols, first, end,
             kBasisRows,     residuals.data(), rank} {}

  Table weights, residuals, cells, basis, loadings;
  WeightedRows rows;
};

// With and without residuals, and with the job's other option on and off.
void for_each_strip(void (*check)(Strip&, bool, Random&)) {
  for_each_instruction_set([&] {
    Random random(33);
    for (const Index first : {0, 3}) {
      for (const Index end : {4, 11, 17}) {
        for (int variant = 0; variant < 4; ++variant) {
          Strip strip(random, first, end, variant / 2 * 2);
          check(strip, variant % 2, random);
        }
      }
    }
  });
}

void check_moments(Strip& s, bool has_step, bool has_cells, Random& random) {
  const Index count = has_step ? kLoadingCount : 0;
  Table step(random, kLoadingCount, kStripCols), against(random, kBasisRows, kStripCols);
  Table moments(random, kStripRows, kBasisRows), changed(random, kStripRows, kStripCols);
  Table expected = moments, expected_changed = changed;
  for (Index i = 0; i < kStripRows; ++i) {
    for (Index j = 0; j < kBasisRows; ++j) expected(i, j) = 0;
    for (Index t = s.rows.first; t < s.rows.end; ++t) {
      double d = has_cells ? s.cells(i, t) : 0;
      for (Index a = 0; a < count; ++a) d += s.loadings(i, a) * step(a, t);
      if (has_step) expected_changed(i, t) = d;
      for (Index j = 0; j < kBasisRows; ++j) expected(i, j) += s.weights(i, t) * d * s.basis(j, t);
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
    Table coefficients(random, kStripRows, kBasisRows), weighted(random, kStripRows, kStripCols);
    Table sums(random, kLoadingCount, kStripCols), of_residuals(random, kBasisRows, kStripCols);
    Table expected_weighted = weighted, expected_sums = sums, expected_of_residuals = of_residuals;
    double squares = 0;
    for (Index i = 0; i < kStripRows; ++i) {
      for (Index t = s.rows.first; t < s.rows.end; ++t) {
        double e = s.cells(i, t);
        for (Index j = 0; j < kBasisRows; ++j) e += coefficients(i, j) * s.basis(j, t);
        const double we = s.weights(i, t) * e;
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

void check_subtraction(Index cols, Index own_count, Index known_count, Random& random) {
  Table from(random, kStripRows, cols), weights(random, kStripRows, cols), expected = from;
  Table own(random, kStripRows, own_count), basis(random, own_count, cols);
  Table known(random, kStripRows, known_count), steps(random, known_count, cols);
  for (Index i = 0; i < kStripRows; ++i) {
    for (Index t = 0; t < cols; ++t) {
      for (Index d = 0; d < own_count; ++d) expected(i, t) -= own(i, d) * basis(d, t);
      for (Index d = 0; d < known_count; ++d) expected(i, t) -= known(i, d) * steps(d, t);
      if (weights(i, t) < 0) weights(i, t) = expected(i, t) = 0, from(i, t) = kInfinity;
    }
  }
  panel_kernels->subtract_on_observed({from.data(), weights.data(), from.data(), kStripRows, cols},
                                      {own.data(), basis.data(), own_count},
                                      {known.data(), steps.data(), known_count});
  CHECK(distance(from, expected) < 1e-14);
}

TEST_CASE("kernels: subtract_on_observed") {
  for_each_instruction_set([] {
    Random random(35);
    for (const Index cols : {1, 4, 11}) {
      for (Index terms = 0; terms < 9; ++terms)
        check_subtraction(cols, terms / 3, terms % 3, random);
    }
  });
}

TEST_CASE("kernels: row_sums and row_squares") {
  for_each_instruction_set([] {
    Random random(36);
    constexpr Index kRows = 7;
    for (const Index cols : {1, 4, 11}) {
      Table w(random, kRows, cols), x(random, kRows, cols), found(random, kRows, 3);
      Table expected = found;
      for (Index i = 0; i < kRows; ++i) {
        expected(i, 0) = expected(i, 1) = 0;
        for (Index t = 0; t < cols; ++t) {
          expected(i, 0) += w(i, t) * x(i, t);
          expected(i, 1) += w(i, t) * x(i, t) * x(i, t);
        }
      }
      panel_kernels->row_sums(w.data(), x.data(), kRows, cols, &found(0, 0), found.cols);
      panel_kernels->row_squares(w.data(), x.data(), kRows, cols, &found(0, 1), found.cols);
      CHECK(distance(found, expected) < 1e-14);
    }
  });
}

TEST_CASE("kernels: add_pair_blocks") {
  for_each_instruction_set([] {
    Random random(34);
    constexpr Index kColumns[] = {1, 2, 5}, kCount = 3, kBand = 4, kPlaces = 7;
    for (const Index length : {4, 12}) {
      for (const bool is_crossed : {false, true}) {
        Table scalars(random, kCount, kCount + 1), common(random, 1, length);
        Table crossed(random, 4 * kCount, length), blocks(random, kPlaces * (kBand + 1), length);
        Table expected = blocks;
        for (Index t = 0; t < kCount; ++t) {
          for (Index s = 0; s <= t; ++s) {
            const Index block = kColumns[t] * (kBand + 1) + kColumns[t] - kColumns[s];
            for (Index j = 0; j < length; ++j) {
              expected(block, j) += scalars(t, s) * common(0, j);
              if (!is_crossed) continue;
              expected(block, j) += crossed(4 * t, j) * crossed(4 * s + 2, j) +
                                    crossed(4 * t + 1, j) * crossed(4 * s + 3, j);
            }
          }
        }
        panel_kernels->add_pair_blocks({kColumns, kCount, scalars.cols, length, kBand,
                                        scalars.data(), common.data(),
                                        is_crossed ? crossed.data() : nullptr, blocks.data()});
        CHECK(distance(blocks, expected) < 1e-14);
      }
    }
  });
}

}  // namespace
}  // namespace eigenpanel::testing
