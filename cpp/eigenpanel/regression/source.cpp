#include "eigenpanel/regression/source.hpp"

#include "eigenpanel/base/errors.hpp"
#include "eigenpanel/inference/balanced_sums.hpp"
#include "eigenpanel/linalg/decompositions.hpp"
#include "eigenpanel/linalg/products.hpp"
#include "eigenpanel/panel/sums.hpp"
#include "eigenpanel/panel/thin_products.hpp"
#include "eigenpanel/panel/tiles.hpp"

namespace eigenpanel {

Vector run_pass(const Pass& pass, const PanelBlock& block, const Execution& execution) {
  switch (pass.kind) {
    case Pass::Kind::kLoadingProducts:
      return sum_loading_products(block, execution);
    case Pass::Kind::kMoments:
      return sum_moments(block, pass.transform, execution);
    case Pass::Kind::kPeriodGram:
    case Pass::Kind::kEntityGram:
      return sum_gram(block, pass.transform, pass.kind == Pass::Kind::kEntityGram, execution);
    case Pass::Kind::kFactors:
      return sum_factor_products(block, pass.transform, pass.fit.factors, execution);
    case Pass::Kind::kInference:
      break;
  }
  return sum_inference(block, pass.transform, pass.fit, pass.options, execution);
}

Transform removal_of_effects(const PanelSource& source, const Matrix& known_factors,
                             const Execution& execution) {
  const Index count = source.loading_count, periods = source.periods;
  Transform transform{Matrix::Identity(source.variables, source.variables),
                      orthonormal_basis(known_factors),
                      RowMatrix(source.variables, count * periods)};
  if (count == 0) return transform;
  const Vector sums = source.sum({Pass::Kind::kLoadingProducts}, execution);
  const auto lower = cholesky(Eigen::Map<const Matrix>(sums.data(), count, count));
  if (!lower) throw InputError("the known loadings are collinear");
  multiply_many(solve_cholesky(*lower, Matrix::Identity(count, count)),
                rows_at(&sums[count * count], count, periods, periods),
                rows_at(transform.time_effects.data(), count, periods, periods), source.variables,
                count * periods, count * periods);
  project_rows_off(transform.known_factors, rows_at(transform.time_effects.data(),
                                                    source.variables * count, periods, periods));
  return transform;
}

void write_without_effects(const PanelBlock& block, const Matrix& known_factors, double* to,
                           const Execution& execution) {
  const Transform transform = removal_of_effects(PanelSource::of(block), known_factors, execution);
  const TileReader reader(block, transform);
  parallel_for(execution, TileWalk::partition(block), [&](Span entities) {
    reader.read_rows(entities, to + entities.begin * block.periods, block.cells(), block.periods);
  });
}

}  // namespace eigenpanel
