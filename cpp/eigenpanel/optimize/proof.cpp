#include "eigenpanel/optimize/proof.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "eigenpanel/base/random.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/optimize/cone_tests.hpp"
#include "eigenpanel/optimize/nearest_feasible.hpp"

namespace eigenpanel {
namespace {

// The goal lies a hair inside the tolerance, so that the reported bound is within it after
// rounding.
constexpr double kGoalShare = 1 - 0.99 * kProofTolerance;
// The best point's margin must be this many allowances, for each of its pairs loses one.
constexpr double kAllowancesInMargin = 16;
// The summary shows four rivals, and some descents lead to the same one.
constexpr std::size_t kMostRivalDescents = 6;
constexpr Index kConesBetweenPolls = 64;
// A step down the gradient that passes any rounding, and changes the objective by next to nothing.
constexpr double kPushOnLimits = 1e-10;

// The measured work of examining a cone, for each entry of its matrix.
constexpr double kWorkByEntry = 300;
// The sample of the tree follows this many cones at each depth, which mostly gives the size of the
// tree to within a factor of three. A proof is given up if it seems to need that much more than it
// has.
constexpr std::size_t kSampleWidth = 32;
constexpr double kForecastError = 3;
// In a whole proof, cones share most of their edges and pairs. Those of a sample do not.
constexpr double kEvaluationsByCone = 0.3;
// The share of its work that a proof may spend on finding out how hopeless it is.
constexpr double kShareForForecast = 0.05;

// With a larger allowance no point has a margin, and no rank can be told from another.
constexpr double kLargestAllowance = kProofTolerance / kAllowancesInMargin;

bool can_resolve(const LocalMinimum& best, const SearchSpace& space, double allowance) {
  const double squares = space.unit() * space.unit() * (1 + best.theta.squaredNorm());
  return kAllowancesInMargin * allowance * squares < kProofTolerance * best.value;
}

// One attempt, which ends if it finds a better minimum than the one that it is built around.
class ConeSearch {
 public:
  ConeSearch(GramProfile& profile, const SearchSpace& space, std::vector<LowRankBound>& bounds,
             double allowance, MinimumList& minima, const Execution& execution)
      : profile_(profile),
        space_(space),
        minima_(minima),
        execution_(execution),
        size_(static_cast<int>(space.size()) + 1),
        best_(minima.best()),
        edges_(profile, space, best_.theta, kGoalShare * best_.value / scale(), allowance),
        tests_(edges_, space, bounds) {}

  Index evaluations() const { return edges_.evaluations() + tests_.evaluations(); }
  // Once no cone is left, the objective is nowhere below this.
  double goal() const { return edges_.goal() * scale(); }
  double work_done() const { return evaluation_work() + cones_ * cone_work(); }

  // Nothing if the best minimum has changed.
  std::optional<Verdict> run(const std::vector<LowRankSpan>& spans, double work) {
    cover_half_space(spans);
    const double forecast = sample_tree(work);
    while (!open_.empty() && forecast < kForecastError * work && can_go_on(work)) {
      const Cone cone = open_.back();
      open_.pop_back();
      examine(cone, open_);
    }
    if (!has_improved()) descend_to_rivals();
    if (has_improved()) return std::nullopt;
    // The best point has a margin, so an edge without one lies far out, among much larger factors.
    if (is_stuck_) return Verdict::kLowRank;
    if (forecast > kForecastError * kMostProofWork) return Verdict::kBeyondReach;
    if (!open_.empty()) return Verdict::kOutOfWork;
    return Verdict::kProven;
  }

 private:
  double scale() const { return space_.unit() * space_.unit(); }
  double cone_work() const { return kWorkByEntry * size_ * size_; }
  double evaluation_work() const {
    return edges_.work() + tests_.evaluations() * eigenvalue_work(profile_.blocks());
  }
  bool has_improved() const { return minima_.best().value < kGoalShare * best_.value; }
  bool can_go_on(double work) const { return !is_stuck_ && !has_improved() && work_done() < work; }

  void descend_from(int edge) {
    const Vector x = edges_.direction(edge);
    minima_.add(descend(profile_, space_, x.tail(size_ - 1) / x[0], minima_, execution_));
  }

  // An edge lower than all that share a cone with it lies near a local minimum.
  void descend_to_rivals() {
    std::vector<int> pits;
    for (int e = 1; e < edges_.count(); ++e) {
      if (!edges_[e].has_lower_neighbour && edges_[e].value < kInfinity) pits.push_back(e);
    }
    std::stable_sort(pits.begin(), pits.end(),
                     [&](int a, int b) { return edges_[a].value < edges_[b].value; });
    pits.resize(std::min(pits.size(), kMostRivalDescents));
    for (const int e : pits) descend_from(e);
  }

  // The first cones may meet at any point. If that lies where cones are cut, just beyond the limits
  // that hold the best point, those outside are dropped whole instead of leaving slivers.
  Vector apex() {
    if (space_.limits().size() == 0) return best_.theta;
    profile_.value(homogeneous(space_.gamma(best_.theta)));
    const Vector slope = transposed_times(space_.directions(), profile_.derivatives().gradient);
    const double reach = std::hypot(1.0, best_.theta.norm());
    Vector cuts = space_.limits();
    for (Index i = 0; i < cuts.size(); ++i) {
      cuts[i] += 2 * kOutsideBound * reach * std::hypot(1.0, cuts[i]);
    }
    return nearest_feasible(best_.theta - kPushOnLimits * reach / space_.unit() * slope,
                            Matrix::Identity(size_ - 1, size_ - 1), space_.normals(), cuts);
  }

  // The orthants around the best point, with their other edges at infinity. The spans of low rank
  // must lie along edges, and the axes of the Hessian serve best for the others.
  void cover_half_space(const std::vector<LowRankSpan>& spans) {
    const int k = size_ - 1;
    Vector x(size_);
    x << 1, apex();
    edges_.add(x);
    Matrix taken(k, 0);
    for (std::size_t s = 0; s < spans.size(); ++s) {
      for (Index j = 0; j < spans[s].basis.cols(); ++j) {
        edges_.add_opposite(edges_.add(spans[s].basis.col(j), static_cast<int>(s), 1u << j));
        taken.conservativeResize(k, taken.cols() + 1);
        taken.rightCols(1) = spans[s].basis.col(j).tail(k);
      }
    }
    Matrix others = taken.cols() == 0 ? Matrix::Identity(k, k) : orthogonal_complement(taken, 0);
    if (others.cols() > 1) {
      profile_.value(homogeneous(space_.gamma(best_.theta)));
      const Matrix free = product(space_.directions(), others);
      const Matrix hessian = inner_product(free, product(profile_.derivatives().hessian, free));
      others = product(others, symmetric_eigen(hessian).vectors);
    }
    for (Index j = 0; j < others.cols(); ++j) {
      x << 0, others.col(j);
      edges_.add_opposite(edges_.add(x));
    }
    Cone cone{};
    for (int signs = 0; signs < 1 << k; ++signs) {
      for (int j = 1; j <= k; ++j) cone[j] = 2 * j - (signs >> (j - 1) & 1);
      open_.push_back(cone);
    }
  }

  void examine(Cone cone, std::vector<Cone>& open) {
    if (++cones_ % kConesBetweenPolls == 0) execution_.poll();
    const ConeFate fate = tests_.examine(cone);
    if (fate.kind == ConeFate::kSplit) {
      for (const int replaced : {fate.pair.first, fate.pair.second}) {
        open.push_back(cone);
        open.back()[replaced] = fate.edge;
      }
      if (edges_[fate.edge].value < edges_.goal() && !has_improved()) descend_from(fate.edge);
    } else if (fate.kind == ConeFate::kStuck) {
      if (!is_stuck_ && !has_improved() && edges_[fate.edge].value < kInfinity)
        descend_from(fate.edge);
      is_stuck_ = true;
    } else if (fate.kind == ConeFate::kCleared) {
      double lowest = kInfinity;
      for (int i = 0; i < size_; ++i) lowest = std::min(lowest, edges_[cone[i]].value);
      for (int i = 0; i < size_; ++i) {
        edges_[cone[i]].has_lower_neighbour |= edges_[cone[i]].value > lowest;
      }
    }
  }

  // Goes down the tree of cones one depth at a time, and leaves all but a random few at each depth
  // for later. Each one followed stands for those left, which gives a forecast of the whole work.
  double sample_tree(double work) {
    Random random(0);
    std::vector<Cone> level = std::exchange(open_, {}), next;
    double weight = 1, cones = 0, forecast = 0;
    while (!level.empty() && can_go_on(work) && forecast <= kForecastError * kMostProofWork &&
           (forecast < kForecastError * work || work_done() < kShareForForecast * work)) {
      cones += weight * level.size();
      if (level.size() > kSampleWidth) {
        weight *= static_cast<double>(level.size()) / kSampleWidth;
        for (std::size_t i = 0; i < kSampleWidth; ++i) {
          std::swap(level[i], level[i + random.bits() % (level.size() - i)]);
        }
        open_.insert(open_.end(), level.begin() + kSampleWidth, level.end());
        level.resize(kSampleWidth);
      }
      next.clear();
      for (const Cone& cone : level) examine(cone, next);
      level.swap(next);
      forecast = cones * (cone_work() + kEvaluationsByCone * evaluation_work() / evaluations());
    }
    open_.insert(open_.end(), level.begin(), level.end());
    return forecast;
  }

  GramProfile& profile_;
  const SearchSpace& space_;
  MinimumList& minima_;
  const Execution& execution_;
  int size_;
  LocalMinimum best_;
  ConeEdges edges_;
  ConeTests tests_;
  std::vector<Cone> open_;
  Index cones_ = 0;
  bool is_stuck_ = false;
};

}  // namespace

Proof prove(GramProfile& profile, const SearchSpace& space, const Coordinates& coordinates,
            const ResidualOnData& on_data, double work, MinimumList& minima,
            const Execution& execution) {
  if (space.size() >= kMostEdges) return {Verdict::kTooMany};
  const Matrix map = space.map();
  const double allowance = rounding_allowance(profile, profile.blocks().moments(), map);
  if (allowance > kLargestAllowance) return {Verdict::kRounding};
  const auto spans = find_low_rank_spans(profile, space, coordinates, allowance, on_data);
  if (!spans) return {Verdict::kLowRank};
  std::vector<LowRankBound> bounds;
  for (const LowRankSpan& span : *spans) bounds.emplace_back(profile, map, span, allowance);
  Proof proof;
  while (minima.best().ending == Ending::kConverged) {
    if (!can_resolve(minima.best(), space, allowance)) {
      return {Verdict::kRounding, 0, proof.evaluations};
    }
    ConeSearch search(profile, space, bounds, allowance, minima, execution);
    const std::optional<Verdict> verdict = search.run(*spans, work);
    proof.evaluations += search.evaluations();
    work -= search.work_done();
    if (verdict)
      return {*verdict, verdict == Verdict::kProven ? search.goal() : 0, proof.evaluations};
  }
  return {Verdict::kOutOfWork, 0, proof.evaluations};
}

Verdict obstacle_to_proof(EigenProfile& profile, const SearchSpace& space,
                          const Coordinates& coordinates, const LocalMinimum& best,
                          bool may_have_low_rank) {
  if (space.size() >= kMostEdges) return Verdict::kTooMany;
  if (space.size() == 0) return Verdict::kNotTried;
  const double allowance = rounding_allowance(profile, coordinates.moments, space.map());
  if (allowance > kLargestAllowance) return Verdict::kRounding;
  const auto as_if_exact = [](const Vector&, Index) { return 0.0; };
  if (may_have_low_rank &&
      !find_low_rank_spans(profile, space, coordinates, allowance, as_if_exact)) {
    return Verdict::kLowRank;
  }
  return can_resolve(best, space, allowance) ? Verdict::kNotTried : Verdict::kRounding;
}

}  // namespace eigenpanel
