// Each row is an equation, and each column an unknown. An equation that does not follow from the
// earlier ones is solved for one unknown, in terms of those that are still free. Equations with the
// fewest new unknowns go first, so that few are free at a time and the solutions stay short. With
// two sets of dummies this is a walk through their graph, with one free unknown for each part.
#include "eigenpanel/absorption/modular_rank.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <numeric>
#include <optional>

namespace eigenpanel {
namespace {

constexpr std::uint64_t kPrime = 4294967291;  // the largest below 2^32

// Limits on the terms handled and on those held: a fixed number, and more for each of the matrix.
constexpr Index kFixedTermWork = 300'000'000, kWorkPerTerm = 100;
constexpr Index kFixedTermsHeld = 20'000'000, kHeldPerTerm = 4;
constexpr Index kRowsBetweenPolls = 256;

Residue residue_power(Residue base, std::uint64_t exponent) {
  Residue power = 1;
  for (; exponent > 0; exponent /= 2, base = residue_product(base, base)) {
    if (exponent % 2) power = residue_product(power, base);
  }
  return power;
}

Residue negated(Residue a) { return static_cast<Residue>((kPrime - a) % kPrime); }

// By Fermat's little theorem. One and minus one, which are most pivots, are their own inverses.
Residue reciprocal(Residue a) {
  return a == 1 || a == kPrime - 1 ? a : residue_power(a, kPrime - 2);
}

// Hands out the rows, always one with the fewest columns that no earlier row had.
class RowOrder {
 public:
  explicit RowOrder(const SparseRows& matrix)
      : matrix_(matrix),
        starts_(matrix.columns + 1),
        rows_(matrix.terms.size()),
        unmet_(matrix.rows()),
        met_at_(matrix.columns, -1) {
    for (const SparseTerm& term : matrix.terms) ++starts_[term.column + 1];
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    std::vector<Index> ends = starts_;
    for (std::uint32_t row = 0; row < matrix.rows(); ++row) {
      for (Index p = matrix.starts[row]; p < matrix.starts[row + 1]; ++p) {
        rows_[ends[matrix.terms[p].column]++] = row;
      }
      unmet_[row] = static_cast<int>(matrix.starts[row + 1] - matrix.starts[row]);
      waiting_.resize(std::max<std::size_t>(waiting_.size(), unmet_[row] + 1));
      waiting_[unmet_[row]].push_back(row);
    }
  }

  std::optional<Index> next() {
    for (std::deque<std::uint32_t>& queue : waiting_) {
      while (!queue.empty()) {
        const Index row = queue.front();
        queue.pop_front();
        if (unmet_[row] < 0) continue;
        hand_out(row);
        return row;
      }
    }
    return std::nullopt;
  }

  // Few solutions depend on a column that was met late, and few rows will on one that is rare.
  bool is_better_pivot(Index a, Index b) const {
    if (met_at_[a] != met_at_[b]) return met_at_[a] > met_at_[b];
    return starts_[a + 1] - starts_[a] < starts_[b + 1] - starts_[b];
  }
  Index handed_out() const { return handed_out_; }

 private:
  void hand_out(Index row) {
    unmet_[row] = -1;
    for (Index p = matrix_.starts[row]; p < matrix_.starts[row + 1]; ++p) {
      const Index column = matrix_.terms[p].column;
      if (met_at_[column] >= 0) continue;
      met_at_[column] = handed_out_;
      for (Index q = starts_[column]; q < starts_[column + 1]; ++q) {
        if (int& unmet = unmet_[rows_[q]]; unmet > 0) waiting_[--unmet].push_back(rows_[q]);
      }
    }
    ++handed_out_;
  }

  const SparseRows& matrix_;
  std::vector<Index> starts_;        // of each column in `rows_`
  std::vector<std::uint32_t> rows_;  // in which the columns have terms
  std::vector<int> unmet_;           // negative once the row has been handed out
  std::vector<Index> met_at_;
  std::vector<std::deque<std::uint32_t>> waiting_;  // by their number of unmet columns
  Index handed_out_ = 0;
};

class Elimination {
 public:
  explicit Elimination(Index columns) : unknowns_(columns) {}

  void add_equation(const SparseTerm* begin, const SparseTerm* end, const RowOrder& order) {
    for (const SparseTerm* term = begin; term != end; ++term) refresh(term->column);
    substitute(begin, end);
    if (reduced_.empty()) return;
    const auto best = std::min_element(reduced_.begin(), reduced_.end(), [&](auto a, auto b) {
      return order.is_better_pivot(a.column, b.column);
    });
    const SparseTerm pivot = *best;
    reduced_.erase(best);
    const Residue scale = negated(reciprocal(pivot.value));
    for (SparseTerm& term : reduced_) term.value = residue_product(term.value, scale);
    unknowns_[pivot.column].is_solved = true;
    store(unknowns_[pivot.column]);
    ++rank_;
  }

  Index rank() const { return rank_; }
  bool is_too_full(Index terms) const {
    return work_ > kFixedTermWork + kWorkPerTerm * terms ||
           held_ > kFixedTermsHeld + kHeldPerTerm * terms;
  }

 private:
  struct Unknown {
    std::vector<SparseTerm> solution;
    Index fresh_at = -1;  // the rank at which the solution last had only free unknowns
    Residue sum = 0;      // its coefficient, during a substitution
    bool is_solved = false;
  };

  bool may_be_stale(const Unknown& u) const { return u.is_solved && u.fresh_at != rank_; }

  // Rewrites a solution in the unknowns that are free now, after those on which it depends.
  void refresh(std::uint32_t column) {
    if (may_be_stale(unknowns_[column])) pending_.push_back(column);
    while (!pending_.empty()) {
      Unknown& unknown = unknowns_[pending_.back()];
      if (may_be_stale(unknown)) {
        const std::size_t before = pending_.size();
        bool is_stale = false;
        for (const SparseTerm& term : unknown.solution) {
          is_stale |= unknowns_[term.column].is_solved;
          if (may_be_stale(unknowns_[term.column])) pending_.push_back(term.column);
        }
        work_ += unknown.solution.size();
        if (pending_.size() > before) continue;
        if (is_stale) {
          substitute(unknown.solution.data(), unknown.solution.data() + unknown.solution.size());
          store(unknown);
        }
        unknown.fresh_at = rank_;
      }
      pending_.pop_back();
    }
  }

  // Leaves in `reduced_` these terms with the solutions put in, which must be fresh.
  void substitute(const SparseTerm* begin, const SparseTerm* end) {
    const auto add = [&](std::uint32_t column, std::uint64_t value) {
      Residue& sum = unknowns_[column].sum;
      if (sum == 0) summed_.push_back(column);
      sum = static_cast<Residue>((sum + value) % kPrime);
    };
    for (const SparseTerm* term = begin; term != end; ++term) {
      const Unknown& unknown = unknowns_[term->column];
      if (!unknown.is_solved) add(term->column, term->value);
      for (const SparseTerm& part : unknown.solution) {
        add(part.column, std::uint64_t{term->value} * part.value);
      }
      work_ += 1 + unknown.solution.size();
    }
    reduced_.clear();
    for (const std::uint32_t column : summed_) {
      if (Residue& sum = unknowns_[column].sum; sum != 0) {
        reduced_.push_back({column, sum});
        sum = 0;
      }
    }
    summed_.clear();
  }

  void store(Unknown& unknown) {
    held_ += static_cast<Index>(reduced_.size()) - static_cast<Index>(unknown.solution.size());
    unknown.solution = std::vector<SparseTerm>(reduced_);  // which frees what a longer one took
  }

  std::vector<Unknown> unknowns_;
  std::vector<SparseTerm> reduced_;
  std::vector<std::uint32_t> pending_, summed_;
  Index rank_ = 0, work_ = 0, held_ = 0;
};

}  // namespace

Residue residue_product(Residue a, Residue b) {
  return static_cast<Residue>(std::uint64_t{a} * b % kPrime);
}

Residue residue_of(double x) {
  constexpr int kDigits = std::numeric_limits<double>::digits;
  constexpr auto kHalf = static_cast<Residue>((kPrime + 1) / 2);
  int exponent = 0;
  const auto whole =
      static_cast<std::uint64_t>(std::ldexp(std::frexp(std::abs(x), &exponent), kDigits));
  exponent -= kDigits;
  const Residue size = residue_product(static_cast<Residue>(whole % kPrime),
                                       residue_power(exponent < 0 ? kHalf : 2, std::abs(exponent)));
  return x < 0 ? negated(size) : size;
}

RankBound modular_rank(const SparseRows& matrix, const Execution& execution) {
  RowOrder order(matrix);
  Elimination elimination(matrix.columns);
  const SparseTerm* terms = matrix.terms.data();
  while (const std::optional<Index> row = order.next()) {
    elimination.add_equation(terms + matrix.starts[*row], terms + matrix.starts[*row + 1], order);
    const Index left = matrix.rows() - order.handed_out();
    if (left > 0 && elimination.is_too_full(matrix.terms.size())) {
      return {std::min(elimination.rank() + left, matrix.columns), false};
    }
    if (left % kRowsBetweenPolls == 0) execution.poll();
  }
  return {elimination.rank()};
}

}  // namespace eigenpanel
