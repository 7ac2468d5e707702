// The whole Newton solve of a step: the twin of newton.py, which gives the reasons.
// Under XLA an iteration is sixty small kernels, whose dispatch takes longer than their arithmetic.

#pragma once

#include <limits>
#include <vector>

#include "band.h"
#include "cone.h"
#include "small.h"

namespace cord {

struct Settings {
  std::vector<double> step_lengths, concave_shares;
  double first_smoothing, restart_smoothing, nudge, max_stiffness, typical_motion;
  int64_t restart_every;
};

struct Problem {
  int64_t node_count, cell_count, bandwidth;
  const int32_t *rank, *cells;
  const double *moduli, *gradients, *inertia;
  const V3 *start, *free_fall, *noise;
  Points curvature;
  const double* bending;
  Points held;
  const V3* anchors;
  const double* grip;
  Points contacts;
  const V3* normal;
  const double *gap, *friction, *contact_inertia;

  V3 Scale(int64_t c, V3 vector) const {
    return friction[c] * vector + (1 - friction[c]) * Dot(normal[c], vector) * normal[c];
  }
  V3 Separation(int64_t c, const V3* displacement) const {
    return gap[c] * normal[c] + Scale(c, contacts.At(c, displacement));
  }
};

// The iterate holds the guess at first.
struct Solution {
  V3* displacement;
  double* stress;
  V3* force;
  double* factor;
  int64_t stride;
  double& concave_share;
  M3* contact_stiffness;
  double& error;
  int64_t& iterations;
};

template <typename Cell>
class Newton {
  using Strains = typename Cell::Strains;
  static constexpr int K = Cell::kCorners, S = Cell::kStrains;

 public:
  Newton(const Settings& settings, const Problem& problem, const Solution& solution)
      : settings_(settings), p_(problem), s_(solution) {}

  void Solve(double first_smoothing, double final_smoothing, double tolerance, int64_t most) {
    AssembleConstants();
    s_.error = std::numeric_limits<double>::infinity();
    smoothing_ = first_smoothing;
    for (s_.iterations = 0; s_.error > tolerance && s_.iterations < most; ++s_.iterations)
      Iterate(final_smoothing);
  }

 private:
  void Iterate(double final_smoothing) {
    Linearise();
    Factorise();
    FindStep();
    const double length = LineSearch();

    double size = 0;
    for (int64_t i = 0; i < p_.node_count; ++i) {
      size = Largest(size, step_[i]);
      trial_[i] = s_.displacement[i] + step_[i];
      s_.displacement[i] += length * step_[i];
    }
    for (int64_t c = 0; c < p_.contacts.count; ++c)
      s_.force[c] = cones_[c].force + length * (ForceAt(c, trial_.data()) - cones_[c].force);
    std::copy(new_stress_.begin(), new_stress_.end(), Stress());

    double mismatch = 0;
    const double balance = Balance();
    for (int64_t c = 0; c < p_.contacts.count; ++c) {
      const V3 separation = p_.Separation(c, s_.displacement);
      mismatch = Largest(mismatch, SplitAt(c, separation, balance).separation - separation);
    }
    const bool indefinite = s_.concave_share < 1;
    s_.error = Max(Max(size, mismatch), smoothing_ - final_smoothing) + indefinite;
    smoothing_ = std::min(std::max(0.1 * mismatch, 0.01 * smoothing_), 0.7 * smoothing_);
    smoothing_ = std::max(smoothing_, std::min(0.01 * size, settings_.first_smoothing));
    if ((s_.iterations + 1) % settings_.restart_every == 0 && mismatch > size)
      smoothing_ = settings_.restart_smoothing;
    smoothing_ = std::max(smoothing_, final_smoothing);
    if (indefinite && size < settings_.nudge)
      for (int64_t i = 0; i < p_.node_count; ++i)
        s_.displacement[i] += settings_.nudge * p_.noise[i];
  }

  // Inertia, bending and the grippers are linear.
  void AssembleConstants() {
    Band band{constant_.data(), p_.node_count, s_.stride, constant_last_};
    double inertia = 0, steepest = 0;
    for (int64_t i = 0; i < p_.node_count; ++i) {
      band.Add(p_.rank[i], p_.rank[i], p_.inertia[i] * kIdentity);
      inertia += p_.inertia[i] / p_.node_count;
    }
    for (int64_t e = 0; e < p_.curvature.count; ++e)
      p_.curvature.Stiffen(e, p_.bending[e] * kIdentity, p_.rank, band);
    for (int64_t g = 0; g < p_.held.count; ++g)
      p_.held.Stiffen(g, p_.grip[g] * kIdentity, p_.rank, band);
    for (int64_t i = 0; i < p_.cell_count * Cell::kGradients; ++i)
      steepest = std::max(steepest, p_.gradients[i] * p_.gradients[i]);
    inertial_stress_ = inertia / steepest;
  }

  void Linearise() {
    for (int64_t i = 0; i < p_.node_count; ++i) nodes_[i] = p_.start[i] + s_.displacement[i];
    for (int64_t e = 0; e < p_.cell_count; ++e) Place(cells_[e], e, nodes_.data());
    const double balance = Balance();
    for (int64_t c = 0; c < p_.contacts.count; ++c) {
      cones_[c] = SplitAt(c, p_.Separation(c, s_.displacement), balance);
      s_.contact_stiffness[c] = cones_[c].Matrix(p_.normal[c], 1.0);
    }
  }

  void Factorise() {
    Band band{s_.factor, p_.node_count, s_.stride, last_};
    for (const double share : settings_.concave_shares) {
      s_.concave_share = share;
      std::copy(constant_.begin(), constant_.end(), s_.factor);
      last_ = constant_last_;
      for (int64_t e = 0; e < p_.cell_count; ++e) AddCell(e, share, band);
      for (int64_t c = 0; c < p_.contacts.count; ++c) {
        const M3 touching = cones_[c].Matrix(p_.normal[c], p_.friction[c]);
        p_.contacts.Stiffen(c, p_.contact_inertia[c] * touching, p_.rank, band);
      }
      if (band.Factorise()) return;
    }
    std::fill_n(s_.factor, constant_.size(), NAN);
  }

  void AddCell(int64_t e, double share, Band& band) const {
    const Cell& cell = cells_[e];
    Strains kept = Cell::Tension(Stress()[e]);
    for (int s = 0; s < S; ++s) kept[s] += share * (Stress()[e][s] - kept[s]);
    for (int a = 0; a < K; ++a)
      for (int b = 0; b < K; ++b) {
        const int32_t i = p_.rank[p_.cells[e * K + a]], j = p_.rank[p_.cells[e * K + b]];
        if (i < j) continue;
        M3 block = cell.GeometricStiffness(a, b, kept);
        for (int s = 0; s < S; ++s)
          block = block + Outer(p_.moduli[e * S + s] * cell.jacobian[s][a], cell.jacobian[s][b]);
        band.Add(i, j, block);
      }
  }

  void FindStep() {
    V3* load = trial_.data();
    for (int64_t i = 0; i < p_.node_count; ++i)
      load[i] = p_.inertia[i] * (p_.free_fall[i] - s_.displacement[i]);
    for (int64_t c = 0; c < p_.contacts.count; ++c)
      p_.contacts.Spread(c, p_.contact_inertia[c] * p_.Scale(c, ForceAt(c, s_.displacement)), load);
    for (int64_t e = 0; e < p_.cell_count; ++e)
      for (int s = 0; s < S; ++s)
        for (int a = 0; a < K; ++a)
          load[p_.cells[e * K + a]] +=
              -p_.moduli[e * S + s] * cells_[e].strain[s] * cells_[e].jacobian[s][a];
    for (int64_t e = 0; e < p_.curvature.count; ++e)
      p_.curvature.Spread(e, -p_.bending[e] * p_.curvature.At(e, nodes_.data()), load);
    for (int64_t g = 0; g < p_.held.count; ++g)
      p_.held.Spread(g, p_.grip[g] * (p_.anchors[g] - p_.held.At(g, nodes_.data())), load);
    SolveColumns(s_.factor, p_.node_count, s_.stride, p_.bandwidth, p_.rank, load->v,
                 step_.data()->v, 1);

    for (int64_t e = 0; e < p_.cell_count; ++e)
      for (int s = 0; s < S; ++s) {
        double change = 0;
        for (int a = 0; a < K; ++a)
          change += Dot(cells_[e].jacobian[s][a], step_[p_.cells[e * K + a]]);
        change_[e][s] = change;
        new_stress_[e][s] = p_.moduli[e * S + s] * (cells_[e].strain[s] + change);
      }
  }

  double LineSearch() {
    double quadratic = 0;
    for (int64_t i = 0; i < p_.node_count; ++i) quadratic += p_.inertia[i] * Dot(step_[i], step_[i]);
    for (int64_t e = 0; e < p_.curvature.count; ++e) {
      const V3 curvature = p_.curvature.At(e, step_.data());
      quadratic += p_.bending[e] * Dot(curvature, curvature);
    }
    for (const double length : settings_.step_lengths)
      if (Excess(length) <= 0.9 * (length - length * length / 2) * quadratic) return length;
    return settings_.step_lengths.back();
  }

  double Excess(double length) {
    for (int64_t i = 0; i < p_.node_count; ++i)
      trial_[i] = p_.start[i] + (s_.displacement[i] + length * step_[i]);
    double excess = 0;
    for (int64_t e = 0; e < p_.cell_count; ++e) {
      Cell moved;
      Place(moved, e, trial_.data());
      const Strains tension = Cell::Tension(Stress()[e]);
      for (int s = 0; s < S; ++s) {
        const double change = change_[e][s], stress = new_stress_[e][s];
        const double remainder = moved.strain[s] - cells_[e].strain[s] - length * change;
        const double penalty =
            std::min(p_.moduli[e * S + s], 4 * (inertial_stress_ + std::abs(stress)));
        const double gain = (length - length * length / 2) * penalty * change * change +
                            (2 / length - 1) * tension[s] * remainder;
        const double loss =
            remainder * (stress - tension[s] + penalty * (remainder / 2 + (length - 1) * change));
        excess += loss - 0.9 * gain - 1e-12 * std::abs(stress);
      }
    }
    return excess;
  }

  void Place(Cell& cell, int64_t e, const V3* nodes) const {
    V3 corners[K];
    for (int a = 0; a < K; ++a) corners[a] = nodes[p_.cells[e * K + a]];
    cell.Place(p_.gradients + e * Cell::kGradients, corners);
  }

  double Balance() const {
    double largest = settings_.typical_motion;
    for (int64_t c = 0; c < p_.contacts.count; ++c) largest = Largest(largest, s_.force[c]);
    return std::sqrt(largest / settings_.typical_motion);
  }

  Split SplitAt(int64_t c, V3 separation, double balance) const {
    return {s_.force[c], separation, p_.normal[c], smoothing_, balance, settings_.max_stiffness};
  }

  V3 ForceAt(int64_t c, const V3* displacement) const {
    return cones_[c].force +
           s_.contact_stiffness[c] * (cones_[c].separation - p_.Separation(c, displacement));
  }

  Strains* Stress() const { return reinterpret_cast<Strains*>(s_.stress); }

  template <typename T>
  using Many = std::vector<T>;
  const Settings& settings_;
  const Problem p_;
  const Solution s_;
  double smoothing_, inertial_stress_;
  Many<double> constant_ = Many<double>(3 * p_.node_count * s_.stride);
  Many<int64_t> constant_last_ = Many<int64_t>(p_.node_count), last_;
  Many<V3> nodes_ = Many<V3>(p_.node_count), step_ = nodes_, trial_ = nodes_;
  Many<Cell> cells_ = Many<Cell>(p_.cell_count);
  Many<Strains> change_ = Many<Strains>(p_.cell_count), new_stress_ = change_;
  Many<Split> cones_ = Many<Split>(p_.contacts.count);
};

}  // namespace cord
