// The rank of a large sparse matrix, by elimination in the integers modulo a prime near 2^32.
// Nothing is rounded, so no tolerance decides. The rank differs from that over the real numbers
// only if the prime divides every largest minor, which has a chance of about one in four billion.
#pragma once

#include <cstdint>
#include <vector>

#include "eigenpanel/base/execution.hpp"

namespace eigenpanel {

using Residue = std::uint32_t;

// A finite double is a whole number times a power of two, and so has a residue.
Residue residue_of(double x);
Residue residue_product(Residue a, Residue b);

struct SparseTerm {
  std::uint32_t column;
  Residue value;  // never zero
};

// Row r has the terms from starts[r] up to starts[r + 1], with no column twice.
struct SparseRows {
  Index columns = 0;
  std::vector<SparseTerm> terms = {};
  std::vector<Index> starts = {0};

  Index rows() const { return static_cast<Index>(starts.size()) - 1; }
};

// Unless it is exact, the value may be too large, but is never too small.
struct RankBound {
  Index value = 0;
  bool is_exact = true;
};

// Gives up, with a bound, if the rows fill in so much that it would take more than a second or two
// beyond what their number explains.
RankBound modular_rank(const SparseRows& matrix, const Execution& execution);

}  // namespace eigenpanel
