// The strains of one cell: the twins of bodies/rope.py and bodies/cloth.py.

#pragma once

#include <algorithm>
#include <array>

#include "small.h"

namespace cord {

struct Segment {
  static constexpr int kCorners = 2, kStrains = 1, kGradients = 2;
  using Strains = std::array<double, kStrains>;
  Strains strain;
  V3 jacobian[kStrains][kCorners], along;
  double inverse_length;
  const double* gradients;

  void Place(const double* rest, const V3* corners) {
    gradients = rest;
    const V3 tangent = gradients[1] * (corners[1] - corners[0]);
    const double length = Norm(tangent);
    strain[0] = length - 1, inverse_length = 1 / length, along = inverse_length * tangent;
    for (int a = 0; a < kCorners; ++a) jacobian[0][a] = gradients[a] * along;
  }

  M3 GeometricStiffness(int a, int b, const Strains& stress) const {
    const double coupling = gradients[a] * gradients[b] * stress[0] * inverse_length;
    return coupling * (kIdentity - Outer(along, along));
  }

  static Strains Tension(const Strains& stress) { return {std::max(stress[0], 0.0)}; }
};

struct Triangle {
  static constexpr int kCorners = 3, kStrains = 3, kGradients = 6;
  using Strains = std::array<double, kStrains>;
  Strains strain;
  V3 jacobian[kStrains][kCorners];
  double du[kCorners], dv[kCorners];

  void Place(const double* rest, const V3* corners) {
    V3 u{}, v{};
    for (int a = 0; a < kCorners; ++a) {
      du[a] = rest[2 * a], dv[a] = rest[2 * a + 1];
      u += du[a] * corners[a], v += dv[a] * corners[a];
    }
    const double uu = Dot(u, u) / 2, vv = Dot(v, v) / 2;
    strain = {uu + vv - 1, uu - vv, Dot(u, v)};
    for (int a = 0; a < kCorners; ++a) {
      jacobian[0][a] = du[a] * u + dv[a] * v;
      jacobian[1][a] = du[a] * u - dv[a] * v;
      jacobian[2][a] = du[a] * v + dv[a] * u;
    }
  }

  M3 GeometricStiffness(int a, int b, const Strains& stress) const {
    const auto [mean, difference, shear] = stress;
    const double coupling = du[a] * ((mean + difference) * du[b] + shear * dv[b]) +
                            dv[a] * (shear * du[b] + (mean - difference) * dv[b]);
    return coupling * kIdentity;
  }

  static Strains Tension(const Strains& stress) {
    const double radius = Norm({stress[1], stress[2], 0});
    const double major = std::max(stress[0] + radius, 0.0);
    const double minor = std::max(stress[0] - radius, 0.0);
    const double deviator = (major - minor) / (2 * radius);
    return {(major + minor) / 2, deviator * stress[1], deviator * stress[2]};
  }
};

}  // namespace cord
