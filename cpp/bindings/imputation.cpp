#include "eigenpanel/counterfactual/imputation.hpp"

#include "eigenpanel/counterfactual/completion.hpp"
#include "eigenpanel/counterfactual/leverage.hpp"
#include "eigenpanel/covariance/influence.hpp"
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

// Binds work(panel, arguments..., execution) as a function of the arrays, those and the threads.
template <class Result, class... Arguments>
struct OnPanel {
  template <class Work>
  static auto of(Work work) {
    return
        [=](const ImputationArrays& arrays, const Arguments&... arguments, int threads) -> Result {
          const ImputationPanel panel = arrays.view();
          return run_released(threads,
                              [&](const Execution& e) { return work(panel, arguments..., e); });
        };
  }
};

std::vector<RowMatrix> net_regressors(const ImputationPanel& panel, const Vector& copies,
                                      const Execution& execution) {
  return NetPanel(panel, copies, Vector::Zero(panel.block.variables - 1), execution).regressors;
}

void bind_prediction(py::module_& module) {
  using covariance::Prediction, covariance::Prior;
  using Covariance = covariance::Covariance;
  BoundOptions<Covariance>(module, "Covariance")
      .field("ratio", &Covariance::prior, &Prior::ratio)
      .field("variance", &Covariance::prior, &Prior::variance)
      .field("strength", &Covariance::prior, &Prior::strength)
      .field("count", &Covariance::count)
      .field("whitener", &Covariance::whitener)
      .field("series", &Covariance::series);
  BoundResult<Prediction>(module, "Prediction")
      .field("fit", &Prediction::fit)
      .field("covariance", &Prediction::covariance);
  module.def("fit_prediction",
             OnPanel<Prediction, Vector, Vector, Index, TimeSide, std::optional<Covariance>>::of(
                 covariance::fit_prediction));
  module.def("prediction_errors", OnPanel<RowMatrix, Vector, Vector, TimeSide, Covariance>::of(
                                      covariance::prediction_errors));
  module.def("prediction_influence",
             OnPanel<Matrix, Vector, Vector, TimeSide, Covariance, CellAverages>::of(
                 covariance::prediction_influence));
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
  BoundOptions<CompletionOptions>(module, "CompletionOptions")
      .field("penalty", &CompletionOptions::penalty)
      .field("tolerance", &CompletionOptions::tolerance);
  BoundOptions<CellAverages>(module, "CellAverages")
      .field("entities", &CellAverages::entities)
      .field("periods", &CellAverages::periods)
      .field("groups", &CellAverages::groups)
      .field("shares", &CellAverages::shares);
  module.def("refit",
             OnPanel<Refit, Vector, Index, bool, Vector, std::optional<Matrix>>::of(refit));
  module.def("complete", OnPanel<Refit, Vector, TimeSide, CompletionOptions>::of(complete));
  module.def("errors", OnPanel<RowMatrix, TimeSide, IndexVector>::of(imputation_errors));
  module.def("influence",
             OnPanel<Matrix, Vector, TimeSide, CellAverages>::of(imputation_influence));
  module.def("net_regressors", OnPanel<std::vector<RowMatrix>, Vector>::of(net_regressors));
  bind_prediction(module);
  module.def("leverages", [](const ConstRows& weights, const Matrix& by_entity,
                             const Matrix& by_period, int threads) {
    return run_released(threads,
                        [&](auto& e) { return cell_leverages(weights, by_entity, by_period, e); });
  });
}

const Subject imputation_subject("imputation", bind_imputation);

}  // namespace
}  // namespace eigenpanel::bindings
