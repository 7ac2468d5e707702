// The Kalman predictor's gains, and A − L C. The scan in sls/observer.py is the JAX twin.

#pragma once

#include "dense.h"

namespace cord {

class Kalman {
 public:
  Kalman(const double* output, const double* covariance, int64_t size, int64_t measured)
      : n_(size), p_(measured), output_(output), covariance_(covariance, covariance + n_ * n_) {}

  void Advance(const double* a, const double* process, const double* sensor, double* gain,
               double* errors) {
    double *first = first_.data(), *second = second_.data(), *third = third_.data();
    Select(covariance_.data(), n_, first);
    Transpose(first, p_, n_, second);
    Select(second, p_, first);
    for (int64_t i = 0; i < p_ * p_; ++i) first[i] += sensor[i];
    Invert(first, p_);
    Multiply(second, first, n_, p_, p_, third);
    Multiply(a, third, n_, n_, p_, gain);

    std::copy_n(a, n_ * n_, errors);
    for (const auto& [row, column, value] : entries_)
      for (int64_t i = 0; i < n_; ++i) errors[i * n_ + column] -= gain[i * p_ + row] * value;
    Multiply(errors, covariance_.data(), n_, n_, n_, first);
    Transpose(first, n_, n_, second);
    Multiply(a, second, n_, n_, n_, first);
    for (int64_t i = 0; i < n_; ++i)
      for (int64_t j = 0; j < n_; ++j)
        covariance_[i * n_ + j] = (first[i * n_ + j] + first[j * n_ + i]) / 2 + process[i * n_ + j];
  }

 private:
  struct Entry {
    int64_t row, column;
    double value;
  };

  // C is sparse: it usually picks coordinates.
  std::vector<Entry> Entries() const {
    std::vector<Entry> entries;
    for (int64_t i = 0; i < p_ * n_; ++i)
      if (output_[i] != 0) entries.push_back({i / n_, i % n_, output_[i]});
    return entries;
  }

  void Select(const double* from, int64_t columns, double* __restrict to) const {
    std::fill_n(to, p_ * columns, 0.0);
    for (const auto& [row, column, value] : entries_)
      for (int64_t j = 0; j < columns; ++j) to[row * columns + j] += value * from[column * columns + j];
  }

  static void Multiply(const double* a, const double* b, int64_t rows, int64_t inner,
                       int64_t columns, double* to) {
    Product{a, b, to, rows, inner, columns, inner, 1}.Run();
  }

  static void Transpose(const double* from, int64_t rows, int64_t columns, double* __restrict to) {
    for (int64_t i = 0; i < rows; ++i)
      for (int64_t j = 0; j < columns; ++j) to[j * rows + i] = from[i * columns + j];
  }

  const int64_t n_, p_;
  const double* output_;
  const std::vector<Entry> entries_ = Entries();
  std::vector<double> covariance_;
  std::vector<double> first_ = std::vector<double>(std::max(n_, p_) * std::max(n_, p_));
  std::vector<double> second_ = first_, third_ = first_;
};

}  // namespace cord
