// The search for the least-squares coefficients, on any back end.
#pragma once

#include <cstdint>
#include <optional>

#include "eigenpanel/optimize/proof.hpp"
#include "eigenpanel/profile/subspace.hpp"

namespace eigenpanel {

enum class Search { kAuto, kLocal, kMultistart, kCertify };
enum class Backend { kAuto, kGram, kMatrixFree, kDirect };

struct SearchOptions {
  Search search = Search::kAuto;
  Backend backend = Backend::kAuto;
  std::optional<Vector> start;  // beta
  // Factors of a related fit, periods x rank. With missing cells they have minima of their own.
  std::optional<Matrix> start_factors;
  std::uint64_t seed = 0;
  bool shrink = false;          // with missing cells, the objective of factors/shrinkage.hpp
  bool minimiser_only = false;  // all that a prediction needs: no bias terms and no covariance
};

struct SearchResult {
  MinimumList minima;
  Proof proof;
  Index starts = 0;
};

// What a search is given, whatever the back end.
struct SearchTask {
  const Coordinates& coordinates;
  const SearchSpace& space;
  Index rank;
  const SearchOptions& options;
  const Execution& execution;

  // The user's start, else OLS.
  Vector first_start() const;
  // A local search, or an objective with one minimum.
  bool needs_one_descent() const;
  Vector a(const Vector& theta) const { return homogeneous(space.gamma(theta)); }
};

// How much work a proof may take with Gram blocks of this size; zero if none should be tried.
double proof_work(const SearchTask& task, Index size);

SearchResult search_gram(const GramBlocks& blocks, const SearchTask& task,
                         const ResidualOnData& on_data = {});

// Full descents from many starts, and no proof.
SearchResult search_thoroughly(EigenProfile& profile, const SearchTask& task);

// Leaves the subspace converged at the best point.
SearchResult search_subspace(Subspace& subspace, const SearchTask& task);

}  // namespace eigenpanel
