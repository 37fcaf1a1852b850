#include "eigenpanel/optimize/search.hpp"

#include <algorithm>

#include "eigenpanel/optimize/screening.hpp"
#include "eigenpanel/optimize/starts.hpp"

namespace eigenpanel {
namespace {

constexpr double kFactorTolerance = 1e-8;
constexpr Index kMostExpansions = 2000;
constexpr Index kMostRivalExpansions = 40;
constexpr std::size_t kMostRefinedRivals = 8;

// The default tries a proof within either of these limits. The eigenvalue problems of a proof grow
// about fivefold in number with each coefficient, and each with the cube of the size.
struct ProofLimits {
  Index coefficients, size;
};
constexpr ProofLimits kCheapProofs[] = {{3, 100}, {5, 50}};

void descend_from_each(const std::vector<Vector>& starts, EigenProfile& profile,
                       const SearchTask& task, SearchResult& result) {
  for (const Vector& start : starts) {
    result.minima.add(descend(profile, task.space, start, result.minima, task.execution));
    ++result.starts;
  }
}

void descend_from_chosen(EigenProfile& profile, const SearchTask& task, SearchResult& result) {
  descend_from_each({task.first_start()}, profile, task, result);
  if (task.options.start) {
    descend_from_each({task.space.nearest_to_theta(Vector::Zero(task.space.size()))}, profile, task,
                      result);
  }
  descend_from_each(pooled_component_starts(profile, task.space), profile, task, result);
}

// The default comes here only after a proof has failed or the screening has met a doubt, and a few
// starts that agree do not remove that: the lowest minimum can draw one start in twenty.
void descend_from_scattered(EigenProfile& profile, const SearchTask& task, SearchResult& result) {
  const Index few = few_random_starts(task.space);
  const auto scatter = [&](Index count, std::uint64_t seed) {
    descend_from_each(scattered_starts(profile, task.space, task.coordinates, count, seed), profile,
                      task, result);
  };
  scatter(few, task.options.seed);
  scatter(4 * few, ~task.options.seed);
}

SearchResult search_without_proof(const GramBlocks& blocks, const SearchTask& task) {
  GramProfile profile(blocks, task.rank);
  std::optional<SearchResult> quick = search_quickly(profile, nullptr, task);
  return quick ? std::move(*quick) : search_thoroughly(profile, task);
}

// Alternates descent on the confined objective with growth of the subspace.
LocalMinimum refine_in_subspace(Subspace& subspace, const SearchTask& task, Vector theta,
                                Index most_rounds, bool fresh) {
  LocalMinimum minimum;
  Index iterations = 0;
  for (Index round = 0; round < most_rounds; ++round) {
    GramProfile profile(subspace.blocks(), task.rank);
    minimum = descend(profile, task.space, theta, {}, task.execution);
    minimum.iterations = iterations += minimum.iterations;
    theta = minimum.theta;
    if (subspace.converged_at(task.a(theta), kFactorTolerance, fresh && round == 0)) return minimum;
  }
  minimum.ending = Ending::kUnfinished;
  return minimum;
}

}  // namespace

Vector SearchTask::first_start() const {
  return options.start ? space.nearest_to_gamma(coordinates.gamma(*options.start))
                       : space.nearest_to_theta(Vector::Zero(space.size()));
}

bool SearchTask::needs_one_descent() const {
  return rank == 0 || space.size() == 0 || options.search == Search::kLocal;
}

double proof_work(const SearchTask& task, Index size) {
  if (task.options.search == Search::kCertify) return kMostProofWork;
  const bool is_cheap = std::any_of(
      std::begin(kCheapProofs), std::end(kCheapProofs),
      [&](auto most) { return task.space.size() <= most.coefficients && size <= most.size; });
  return task.options.search == Search::kAuto && is_cheap ? kDefaultProofWork : 0;
}

SearchResult search_gram(const GramBlocks& blocks, const SearchTask& task,
                         const ResidualOnData& on_data) {
  GramProfile profile(blocks, task.rank);
  SearchResult result;
  if (task.needs_one_descent()) {
    descend_from_each({task.first_start()}, profile, task, result);
    return result;
  }
  if (const double work = proof_work(task, blocks.size()); work > 0) {
    descend_from_chosen(profile, task, result);
    result.proof =
        prove(profile, task.space, task.coordinates, on_data, work, result.minima, task.execution);
    if (result.proof.verdict != Verdict::kProven) descend_from_scattered(profile, task, result);
    return result;
  }
  return search_without_proof(blocks, task);
}

SearchResult search_thoroughly(EigenProfile& profile, const SearchTask& task) {
  SearchResult result;
  descend_from_chosen(profile, task, result);
  descend_from_scattered(profile, task, result);
  return result;
}

SearchResult search_subspace(Subspace& subspace, const SearchTask& task) {
  SearchResult result;
  if (task.needs_one_descent()) {
    result.minima.add(
        refine_in_subspace(subspace, task, task.first_start(), kMostExpansions, true));
    result.starts = 1;
    return result;
  }
  subspace.widen();
  const SearchResult screened = search_without_proof(subspace.blocks(), task);
  result.starts = screened.starts;
  const std::vector<LocalMinimum>& candidates = screened.minima.all();
  // The favourite goes last, so that the subspace usually ends where it is needed.
  for (std::size_t c = std::min(candidates.size(), kMostRefinedRivals) - 1; c > 0; --c) {
    result.minima.add(
        refine_in_subspace(subspace, task, candidates[c].theta, kMostRivalExpansions, true));
  }
  LocalMinimum best =
      refine_in_subspace(subspace, task, candidates[0].theta, kMostExpansions, false);
  if (candidates.size() > 1 && result.minima.best().value < best.value) {
    result.minima.add(best);
    best = refine_in_subspace(subspace, task, result.minima.best().theta, kMostExpansions, true);
  }
  best.iterations += candidates[0].iterations;
  result.minima.promote(best);
  return result;
}

}  // namespace eigenpanel
