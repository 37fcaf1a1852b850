#include "eigenpanel/absorption/category_effects.hpp"
#include "panel.hpp"

namespace eigenpanel::bindings {
namespace {

// A grid of codes, and the number of categories.
using CodedCells = std::pair<py::array_t<std::int64_t, py::array::c_style>, Index>;

Categories categories_of(const CodedCells& given) {
  const auto& [codes, count] = given;
  return {codes.data(), codes.shape(0), codes.shape(1), count};
}

std::vector<Categories> category_sets_of(const std::vector<CodedCells>& given,
                                         const Array& values) {
  std::vector<Categories> sets;
  for (const CodedCells& set : given) {
    if (set.first.size() != values.shape(1) * values.shape(2)) {
      throw InputError("the categories do not have the panel's shape");
    }
    sets.push_back(categories_of(set));
  }
  return sets;
}

ConstRowsMap row_for_each_variable(const Array& values) {
  const Index cells = values.shape(1) * values.shape(2);
  return rows_at(values.data(), values.shape(0), cells, cells);
}

CategoryDesign category_design_of(const Array& values, const std::vector<CodedCells>& sets,
                                  const std::optional<Array>& weights, Matrix series,
                                  Matrix traits) {
  const auto shape = rows_at(values.data(), values.shape(1), values.shape(2), values.shape(2));
  return {category_sets_of(sets, values), weights_of(weights, shape), std::move(series),
          std::move(traits)};
}

void bind_absorption(py::module_& module) {
  module.def("layout", [](const CodedCells& set) {
    CategoryLayout found = find_layout(categories_of(set));
    return py::dict("used"_a = found.used, "group_of_entity"_a = std::move(found.group_of_entity),
                    "entity_groups"_a = found.entity_groups,
                    "period_groups"_a = found.period_groups,
                    "is_group_by_period"_a = found.is_group_by_period);
  });
  module.def("shared_dimension", [](const CodedCells& first, const CodedCells& second) {
    return shared_dimension(categories_of(first), categories_of(second));
  });
  module.def("fit", [](const Array& values, const std::vector<CodedCells>& sets,
                       const std::optional<Array>& weights, Matrix series, Matrix traits,
                       int threads) {
    const CategoryDesign design =
        category_design_of(values, sets, weights, std::move(series), std::move(traits));
    const ConstRowsMap variables = row_for_each_variable(values);
    const CategoryEffects found =
        run_released(threads, [&](auto& e) { return fit_category_effects(variables, design, e); });
    return py::dict("effects"_a = copy_out(found.effects), "scores"_a = copy_out(found.scores),
                    "share_left"_a = copy_out(found.share_left));
  });
  module.def("subtract", [](const Array& values, const std::vector<CodedCells>& given,
                            const ConstRows& effects, int threads) {
    const std::vector<Categories> sets = category_sets_of(given, values);
    const ConstRowsMap from = row_for_each_variable(values);
    Array left({values.shape(0), values.shape(1), values.shape(2)});
    RowsMap to = rows_at(left.mutable_data(), from.rows(), from.cols(), from.cols());
    run_released(threads, [&](auto& e) { subtract_category_effects(from, sets, effects, to, e); });
    return left;
  });
  module.def("dynamic_term", [](const Array& x, const ConstRows& residuals,
                                const std::vector<CodedCells>& sets,
                                const std::optional<Array>& weights, Matrix series,
                                const InferenceOptions& options, int threads) {
    const CategoryDesign design = category_design_of(x, sets, weights, std::move(series), Matrix());
    const ConstRowsMap regressors = row_for_each_variable(x);
    return run_released(threads, [&](auto& e) {
      return category_dynamic_term(regressors, residuals, design, options, e);
    });
  });
}

const Subject absorption_subject("absorption", bind_absorption);

}  // namespace
}  // namespace eigenpanel::bindings
