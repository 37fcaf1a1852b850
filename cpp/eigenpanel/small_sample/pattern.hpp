// The observed periods and the weights of a cohort. Its lanes have equally many periods.
#pragma once

#include "eigenpanel/small_sample/lanes.hpp"

namespace eigenpanel {

struct Pattern {
  Lanes lanes;
  // If the lanes are aligned they share their periods, and these two hold each of them only once.
  IndexVector periods;  // the observed columns
  IndexVector gaps;     // the distance in time from the one before, and zero for the first
  Vector root_weights;

  Index width() const { return root_weights.size(); }
  Index length() const { return width() / lanes.count; }
  bool is_aligned() const { return periods.size() * lanes.count == width(); }
  Index place_of(Index t, Index lane) const { return is_aligned() ? t : t * lanes.count + lane; }

  // From rows over all periods to rows over these in each lane, and back by adding.
  RowMatrix gather(const ConstRows& whole) const;
  void scatter(const ConstRows& part, double* whole, Index whole_length) const;
  // The same within products, which is quicker: a gather(whole), part gather(whole)', and the
  // scatter of a'part.
  void combine(const ConstRows& a, const ConstRows& whole, Rows to, Update update) const;
  RowMatrix dots(const ConstRows& part, const ConstRows& whole) const;
  void scatter_product(const ConstRows& a, const ConstRows& part, double* whole,
                       Index whole_length) const;

  PerLane mean_weight() const;
  // A row for each lane, with its weights in all periods.
  RowMatrix weights_by_period(Index whole_length) const;

  // A function of the gap, for each cell.
  template <class Function>
  Vector by_gap(const Function& function) const {
    const double usual = function(1);
    const Index repeats = width() / gaps.size();
    Vector values = Vector::Constant(width(), usual);
    for (Index j = 0; j < gaps.size(); ++j) {
      if (gaps[j] != 1) values.segment(j * repeats, repeats).setConstant(function(gaps[j]));
    }
    return values;
  }
};

}  // namespace eigenpanel
