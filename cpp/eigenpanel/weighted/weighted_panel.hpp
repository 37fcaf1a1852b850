// A panel with weights or missing cells, as the search reads it. Rows are its longer side. It is
// held either as a grid (grid_panel.hpp) or by its patterns of observed cells (pattern_panel.hpp).
#pragma once

#include <memory>

#include "eigenpanel/base/execution.hpp"
#include "eigenpanel/factors/shrinkage.hpp"

namespace eigenpanel {

class Projection;
struct WeightedFit;

// What does not depend on how the cells are held.
struct WeightedShape {
  Index rows = 0, known_loadings = 0;
  RowMatrix column_basis;  // the known series phi', as orthonormal rows
  double density = 1;      // the share of the cells that are observed
  // The same with each row counted by its weight, which is the mean of its observed cells'.
  double weighted_density = 1;
  Matrix moments;  // the weighted inner products of the variables

  Index cols() const { return column_basis.cols(); }
  Shrinkage shrinkage() const {
    return density == 1 ? Shrinkage() : Shrinkage::of(weighted_density, cols());
  }
};

class WeightedPanel : public WeightedShape {
 public:
  virtual ~WeightedPanel() = default;

  virtual std::unique_ptr<Projection> project(const WeightedFit& setting,
                                              RowMatrix parameters) const = 0;
  // vectors Z'Z, where Z is sum_j a_j Z_j times the roots of the weights. If `a` is empty, Z stacks
  // all the variables.
  virtual RowMatrix gram_times(const Vector& a, const RowMatrix& vectors) const = 0;
  // The work of a descent to clear factors, in the units of `WeightedFit::work`.
  virtual double descent_work(Index rank) const = 0;
  // How many times less work a search should do in this form than on the grid. The rest of what
  // it saves goes into further starts.
  virtual double saving(Index /*rank*/) const { return 1; }
  // About `count` rows that stand for all, if descents on those would be much quicker.
  virtual std::unique_ptr<WeightedPanel> sample(Index /*count*/, const Execution&) const {
    return nullptr;
  }

 protected:
  explicit WeightedPanel(WeightedShape shape) : WeightedShape(std::move(shape)) {}
  WeightedPanel(WeightedPanel&&) = default;
};

}  // namespace eigenpanel
