#include "eigenpanel/linalg/truncated_svd.hpp"

#include <algorithm>

#include "eigenpanel/linalg/leading_eigen.hpp"
#include "eigenpanel/linalg/products.hpp"

namespace eigenpanel {

Matrix short_side_gram(const ConstRows& a, const Execution& execution) {
  const bool tall = a.rows() >= a.cols();
  const Index m = std::min(a.rows(), a.cols());
  const Partition partition(std::max(a.rows(), a.cols()), m * m / 8.0, 128);
  Vector sums = parallel_sum(execution, partition, m * m, [&](Span span, Vector& share) {
    Eigen::Map<RowMatrix> gram(share.data(), m, m);
    if (tall) {
      add_column_gram(a.middleRows(span.begin, span.size), gram);
    } else {
      add_row_gram(a.middleCols(span.begin, span.size), gram);
    }
  });
  Eigen::Map<RowMatrix> gram(sums.data(), m, m);
  mirror_lower(gram);
  return gram.transpose();
}

Matrix times_thin(const ConstRows& a, const Matrix& b, const Execution& execution) {
  RowMatrix result(a.rows(), b.cols());
  parallel_for(execution, Partition(a.rows(), a.cols(), 4), [&](Span rows) {
    multiply_transposed(a.middleRows(rows.begin, rows.size), b.transpose(),
                        result.middleRows(rows.begin, rows.size));
  });
  return result;
}

Matrix transposed_times_thin(const ConstRows& a, const Matrix& b, const Execution& execution) {
  constexpr Index kStreams = 16;  // rows that the prefetcher can follow at once
  const auto add_rows = [&](Span rows, Vector& share) {
    Eigen::Map<RowMatrix> sums(share.data(), b.cols(), a.cols());
    for (Index i = rows.begin; i < rows.end(); i += kStreams) {
      const Index count = std::min(kStreams, rows.end() - i);
      multiply(b.middleRows(i, count).transpose(), a.middleRows(i, count), sums, Update::kAdd);
    }
  };
  const Vector sums = parallel_sum(execution, Partition(a.rows(), a.cols(), kStreams),
                                   a.cols() * b.cols(), add_rows);
  return Eigen::Map<const Matrix>(sums.data(), a.cols(), b.cols());
}

Svd truncated_svd(const ConstRows& a, Index rank, const Execution& execution) {
  const Matrix leading = leading_eigen(short_side_gram(a, execution), rank).vectors;
  if (a.rows() >= a.cols()) {
    Svd svd = thin_svd(times_thin(a, leading, execution));
    svd.right = product(leading, svd.right);
    return svd;
  }
  const Svd turned = thin_svd(transposed_times_thin(a, leading, execution));
  return {product(leading, turned.right), turned.values, turned.left};
}

}  // namespace eigenpanel
