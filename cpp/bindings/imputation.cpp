#include "eigenpanel/counterfactual/imputation.hpp"

#include "eigenpanel/counterfactual/leverage.hpp"
#include "panel.hpp"
#include "structs.hpp"

namespace eigenpanel::bindings {
namespace {

// Holds the arrays that the core's panel looks at.
class ImputationArrays {
 public:
  ImputationArrays(Array values, Array outcome, Array weights, Array known_loadings,
                   Matrix known_factors)
      : values_(std::move(values)),
        outcome_(std::move(outcome)),
        weights_(std::move(weights)),
        known_loadings_(std::move(known_loadings)),
        known_factors_(std::move(known_factors)) {}

  ImputationPanel view() const {
    const PanelBlock block = block_of(values_, known_loadings_);
    if (outcome_.size() != block.cells() || weights_.size() != block.cells() ||
        known_factors_.rows() != block.periods) {
      throw InputError("the parts of the panel do not have matching shapes");
    }
    const auto grid = [&](const Array& cells) {
      return rows_at(cells.data(), block.entities, block.periods, block.periods);
    };
    return {block, grid(outcome_), grid(weights_), known_factors_};
  }

 private:
  Array values_, outcome_, weights_, known_loadings_;
  Matrix known_factors_;
};

Refit refit_for_imputation(const ImputationArrays& arrays, const Vector& copies, Index rank,
                           bool shrink, const Vector& beta, const std::optional<Matrix>& factors,
                           int threads) {
  const ImputationPanel panel = arrays.view();
  return run_released(threads, [&](const Execution& e) {
    return refit(panel, copies, rank, shrink, beta, factors, e);
  });
}

RowMatrix find_imputation_errors(const ImputationArrays& arrays, const TimeSide& side,
                                 const IndexVector& entities, int threads) {
  const ImputationPanel panel = arrays.view();
  return run_released(
      threads, [&](const Execution& e) { return imputation_errors(panel, side, entities, e); });
}

void bind_imputation(py::module_& module) {
  py::class_<ImputationArrays>(module, "Panel")
      .def(py::init<Array, Array, Array, Array, Matrix>(), "values"_a, "outcome"_a, "weights"_a,
           "known_loadings"_a, "known_factors"_a);
  BoundResult<Refit>(module, "Refit")
      .field("beta", &Refit::side, &TimeSide::beta)
      .field("factors", &Refit::side, &TimeSide::factors)
      .field("time_effects", &Refit::side, &TimeSide::time_effects)
      .field("held", &Refit::held)
      .field("has_minimum", &Refit::has_minimum)
      .field("runs_off", &Refit::runs_off)
      .field("ridges", &Refit::side, &TimeSide::penalty, &LoadingPenalty::ridges)
      .field("ridges_follow_weights", &Refit::side, &TimeSide::penalty,
             &LoadingPenalty::follows_weights);
  BoundOptions<TimeSide>(module, "TimeSide")
      .field("beta", &TimeSide::beta)
      .field("factors", &TimeSide::factors)
      .field("time_effects", &TimeSide::time_effects)
      .field("ridges", &TimeSide::penalty, &LoadingPenalty::ridges)
      .field("ridges_follow_weights", &TimeSide::penalty, &LoadingPenalty::follows_weights);
  module.def("refit", refit_for_imputation);
  module.def("errors", find_imputation_errors);
  module.def("leverages", [](const ConstRows& weights, const Matrix& by_entity,
                             const Matrix& by_period, int threads) {
    return run_released(threads,
                        [&](auto& e) { return cell_leverages(weights, by_entity, by_period, e); });
  });
}

const Subject imputation_subject("imputation", bind_imputation);

}  // namespace
}  // namespace eigenpanel::bindings
