#include "eigenpanel/counterfactual/imputation.hpp"

#include "eigenpanel/counterfactual/leverage.hpp"
#include "options.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

// Holds the arrays that the core's panel looks at.
class ImputationArrays {
 public:
  explicit ImputationArrays(const py::dict& panel) {
    Fields given(panel);
    given.read("values", values_);
    given.read("outcome", outcome_);
    given.read("weights", weights_);
    given.read("known_loadings", known_loadings_);
    given.read("known_factors", known_factors_);
    given.refuse_unread();
  }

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

py::dict refit_for_imputation(const py::dict& given, const Vector& copies, Index rank,
                              const Vector& beta, const std::optional<Matrix>& factors,
                              int threads) {
  const ImputationArrays arrays(given);
  const ImputationPanel panel = arrays.view();
  const Refit fit = run_released(
      threads, [&](const Execution& e) { return refit(panel, copies, rank, beta, factors, e); });
  return py::dict("beta"_a = copy_out(fit.side.beta), "factors"_a = copy_out(fit.side.factors),
                  "time_effects"_a = copy_out(fit.side.time_effects), "held"_a = fit.held,
                  "has_minimum"_a = fit.has_minimum);
}

RowMatrix find_imputation_errors(const py::dict& given, const Vector& beta, const Matrix& factors,
                                 const Matrix& time_effects, const IndexVector& entities,
                                 int threads) {
  const ImputationArrays arrays(given);
  const ImputationPanel panel = arrays.view();
  const TimeSide side{beta, factors, time_effects};
  return run_released(
      threads, [&](const Execution& e) { return imputation_errors(panel, side, entities, e); });
}

void bind_imputation(py::module_& module) {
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
