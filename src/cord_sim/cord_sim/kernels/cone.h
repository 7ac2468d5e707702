// One contact's complementary pair: the twin of contact/cone.py.

#pragma once

#include <algorithm>

#include "small.h"

namespace cord {

struct Split {
  V3 force, separation, slip_direction;
  double plus, minus, across;

  Split() = default;

  Split(V3 was_force, V3 was_separation, V3 normal, double smoothing, double balance,
        double max_stiffness) {
    const double inverse = 1 / balance;
    const V3 vector = inverse * was_force - balance * was_separation;
    const double axial = Dot(vector, normal);
    const V3 radial = vector - axial * normal;
    const double radius = Norm(radial);
    slip_direction = radius > 1e-12 + 1e-10 * std::abs(axial) ? 1 / radius * radial : V3{};
    const Parts major(axial + radius, smoothing), minor(axial - radius, smoothing);
    auto ratio = [&](double force, double gap) {
      return std::min(balance * balance * force / gap, max_stiffness);
    };
    plus = ratio(major.force, major.gap), minus = ratio(minor.force, minor.gap);
    across = ratio(major.force + minor.force, major.gap + minor.gap);
    auto compose = [&](double a, double b) { return (a + b) * normal + (a - b) * slip_direction; };
    force = balance / 2 * compose(major.force, minor.force);
    separation = inverse / 2 * compose(major.gap, minor.gap);
  }

  M3 Matrix(V3 normal, double friction) const {
    const V3 slip = friction * slip_direction;
    const M3 sideways = friction * friction * (kIdentity - Outer(normal, normal));
    return plus / 2 * Outer(normal + slip, normal + slip) +
           minus / 2 * Outer(normal - slip, normal - slip) +
           across * (sideways - Outer(slip, slip));
  }

 private:
  struct Parts {
    double force, gap;
    Parts(double value, double smoothing) {
      const double square = smoothing * smoothing;
      const double large = (std::abs(value) + std::sqrt(value * value + 4 * square)) / 2;
      const double small = square / large;
      force = value > 0 ? large : small, gap = value > 0 ? small : large;
    }
  };
};

}  // namespace cord
