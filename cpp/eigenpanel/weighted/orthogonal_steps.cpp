#include "eigenpanel/weighted/orthogonal_steps.hpp"

#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/weighted/weighted_descent.hpp"

namespace eigenpanel {

OrthogonalSteps take_orthogonal_steps(const WeightedPoint& minimiser, const SearchSpace& space) {
  const WeightedPanel& panel = minimiser.panel();
  const WeightedFit& setting = minimiser.projection().setting();
  OrthogonalSteps found{
      {}, minimiser.projection().parameters(), minimiser.a(), Ending::kConverged, {}};
  const auto regress = [&] {
    const std::unique_ptr<Projection> at = panel.project(setting, found.parameters);
    at->fit(found.a);
    at->drop_shrinkage(kTangentRidge);
    found.tangent = fit_tangent(*at, panel.moments, 0);
    const Matrix map = space.map(),
                 moments = inner_product(map, product(found.tangent.moments, map));
    const Index free = space.size();
    found.theta = -least_squares(moments.bottomRightCorner(free, free), moments.col(0).tail(free));
  };
  regress();
  if (space.size() == 0) return found;
  found.a = homogeneous(space.gamma(found.theta));
  const WeightedEnd end = descend_weighted({panel, setting, found.parameters, found.a}, {true});
  found.parameters = end.point.projection().parameters();
  found.ending = *end.ending;
  regress();
  return found;
}

}  // namespace eigenpanel
