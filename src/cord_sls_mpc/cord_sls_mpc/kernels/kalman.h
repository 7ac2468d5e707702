// The Kalman predictor's gains, and A − L C. The scan in sls/kalman.py is the JAX twin.

#pragma once

#include "dense.h"

namespace cord {

class Kalman {
 public:
  Kalman(const int32_t* seen, const double* covariance, int64_t size, int64_t measured)
      : n_(size), p_(measured), seen_(seen), covariance_(covariance, covariance + n_ * n_) {}

  // Takes Aᵀ and gives Lᵀ. With P the covariance, P Aᵀ serves both the gain and the next P.
  void Advance(const double* a, const double* process, const double* sensor, double* gain,
               double* errors) {
    double *spread = spread_.data(), *rows = rows_.data(), *square = square_.data();
    Product{covariance_.data(), a, spread, n_, n_, n_, n_, 1}.Run();
    for (int64_t i = 0; i < p_; ++i) {
      std::copy_n(spread + seen_[i] * n_, n_, rows + i * n_);
      for (int64_t j = 0; j < p_; ++j)
        square[i * p_ + j] = covariance_[seen_[i] * n_ + seen_[j]] + sensor[i * p_ + j];
    }
    Invert(square, p_);
    Product{square, rows, gain, p_, p_, n_, p_, 1}.Run();

    std::copy_n(a, n_ * n_, rows);
    for (int64_t i = 0; i < p_; ++i)
      for (int64_t j = 0; j < n_; ++j) rows[seen_[i] * n_ + j] -= gain[i * n_ + j];
    Product{rows, spread, square, n_, n_, n_, 1, n_}.Run();
    for (int64_t i = 0; i < n_; ++i)
      for (int64_t j = 0; j < n_; ++j) {
        errors[i * n_ + j] = rows[j * n_ + i];
        covariance_[i * n_ + j] =
            (square[i * n_ + j] + square[j * n_ + i]) / 2 + process[i * n_ + j];
      }
  }

 private:
  const int64_t n_, p_;
  const int32_t* seen_;
  std::vector<double> covariance_;
  std::vector<double> spread_ = covariance_, rows_ = covariance_, square_ = covariance_;
};

}  // namespace cord
