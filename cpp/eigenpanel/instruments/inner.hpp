// Step 1 of LS-MD: the regression of Y - alpha.W on X, Z and the factors, as a function of alpha.
#pragma once

#include "eigenpanel/instruments/roles.hpp"
#include "eigenpanel/regression/regression.hpp"

namespace eigenpanel {

struct InnerFit {
  Vector alpha;
  Vector point;  // in the regression's coordinates
  Vector gamma;  // gamma' of roles.hpp
  double squares = 0;
  Ending ending = Ending::kConverged;
  bool is_proven = false;
  std::optional<Matrix> factors;  // only from the data, where they are the next start
};

class InnerRegression {
 public:
  // Works on `blocks` if there are any, at no cost in the longer side, and otherwise on the data.
  // `reach` is a change in each alpha that moves the residuals by about their own size.
  InnerRegression(const Regression& regression, const GramBlocks* blocks, const Roles& roles,
                  const FitOptions& options, Vector reach, const Execution& execution);

  // The local minimum that continues `from`.
  InnerFit follow(const InnerFit& from, const Vector& alpha);
  // The best minimum that the full search finds, which starts from there too.
  InnerFit search(const InnerFit& from, const Vector& alpha);
  // Minus the derivative of gamma in alpha, along that minimum.
  Matrix slopes(const InnerFit& at);

  const Vector& reach() const { return reach_; }
  bool is_cheap() const { return profile_.has_value(); }
  void use_the_data() { profile_.reset(); }

 private:
  InnerFit solve(const InnerFit& from, const Vector& alpha, Search search);

  const Regression& regression_;
  const Roles& roles_;
  const FitOptions& options_;
  Vector reach_;
  const Execution& execution_;
  std::optional<GramProfile> profile_;
};

}  // namespace eigenpanel
