// Memory for panel-sized arrays. Faulting small pages in can take longer than the arithmetic on
// them, so large arrays start on a huge page, and ask for such pages where the system has them.
#pragma once

#include <memory>

#include "eigenpanel/base/types.hpp"

namespace eigenpanel {

// Uninitialised numbers that start on a cache line, at least.
class Pages {
 public:
  Pages() = default;
  explicit Pages(Index size);
  double* start() const { return start_; }

 private:
  std::unique_ptr<double[]> storage_;
  double* start_ = nullptr;
};

// A row-major matrix on such memory. It moves, and is never copied.
class PagedMatrix : public Eigen::Map<RowMatrix> {
  using View = Eigen::Map<RowMatrix>;

 public:
  PagedMatrix() : View(nullptr, 0, 0) {}
  PagedMatrix(Index rows, Index cols) : PagedMatrix(Pages(rows * cols), rows, cols) {}
  PagedMatrix(PagedMatrix&& other) noexcept
      : PagedMatrix(std::move(other.pages_), other.rows(), other.cols()) {}
  PagedMatrix& operator=(PagedMatrix&& other) noexcept {
    pages_ = std::move(other.pages_);
    new (static_cast<View*>(this)) View(pages_.start(), other.rows(), other.cols());
    return *this;
  }

 private:
  PagedMatrix(Pages&& pages, Index rows, Index cols)
      : View(pages.start(), rows, cols), pages_(std::move(pages)) {}

  Pages pages_;
};

}  // namespace eigenpanel
