// The kernels' entry points. Arguments come in the order that their Python callers give.

#include "band.h"
#include "buffers.h"
#include "cells.h"
#include "newton.h"

namespace cord {
namespace {

Points ReadPoints(Reader& io) {
  return {io.In<int32_t>(), io.In(), io.Dim(2), io.Dim(1)};
}

ffi::Error Solve(int64_t band, Indices rank, Reals factor, Reals rhs, ffi::Result<Reals> result) {
  const int64_t nodes = Dim(rank, 1), stride = Dim(factor, 1), columns = Dim(rhs, 1);
  const int64_t batches = factor.element_count() / (3 * nodes * stride);
  for (int64_t b = 0; b < batches; ++b)
    SolveColumns(factor.typed_data() + b * 3 * nodes * stride, nodes, stride, band,
                 rank.typed_data(), rhs.typed_data() + b * 3 * nodes * columns,
                 result->typed_data() + b * 3 * nodes * columns, columns);
  return ffi::Error::Success();
}

ffi::Error Factorise(ffi::Span<const double> shares, ffi::RemainingArgs arguments,
                     ffi::RemainingRets results) {
  return ForEach(arguments, results, [&](Reader io) {
    const int32_t* rank = io.In<int32_t>();
    std::vector<int64_t> last(io.Dim(1));
    const int32_t* cells = io.In<int32_t>();
    const int64_t cell_count = io.Dim(2), k = io.Dim(1);
    const double *convex = io.In(), *concave = io.In();
    std::vector<std::pair<Points, const M3*>> springs;
    for (size_t next = 4; next < arguments.size(); next += 3)
      springs.push_back({ReadPoints(io), io.In<M3>()});
    Band band{io.Out(), int64_t(last.size()), io.Dim(1), last};
    double& share_used = *io.Out();

    for (const double share : shares) {
      share_used = share;
      std::fill_n(band.data, 3 * band.nodes * band.stride, 0.0);
      std::fill(last.begin(), last.end(), 0);
      for (int64_t e = 0; e < cell_count; ++e)
        for (int64_t i = 0; i < k; ++i)
          for (int64_t j = 0; j < k; ++j)
            band.Add(rank[cells[e * k + i]], rank[cells[e * k + j]], [&](int r, int c) {
              const int64_t at = (((e * k + i) * 3 + r) * k + j) * 3 + c;
              return convex[at] + share * concave[at];
            });
      for (const auto& [points, stiffness] : springs)
        for (int64_t e = 0; e < points.count; ++e) points.Stiffen(e, stiffness[e], rank, band);
      if (band.Factorise()) return;
    }
    std::fill_n(band.data, 3 * band.nodes * band.stride, NAN);
  });
}

ffi::Error SolveStep(ffi::Dictionary named, ffi::RemainingArgs arguments,
                     ffi::RemainingRets results) {
  auto real = [&](const char* name) { return *named.get<double>(name); };
  auto list = [&](const char* name) {
    const auto values = *named.get<ffi::Span<const double>>(name);
    return std::vector<double>(values.begin(), values.end());
  };
  const Settings settings{list("step_lengths"),      list("concave_shares"),
                          real("first_smoothing"),   real("restart_smoothing"),
                          real("nudge"),             real("max_stiffness"),
                          real("typical_motion"),    *named.get<int64_t>("restart_every")};
  return ForEach(arguments, results, [&](Reader io) {
    Problem p;
    p.bandwidth = *named.get<int64_t>("band");
    p.rank = io.In<int32_t>(), p.node_count = io.Dim(1);
    p.cells = io.In<int32_t>(), p.cell_count = io.Dim(2);
    const bool is_rope = io.Dim(1) == Segment::kCorners;
    p.moduli = io.In(), p.gradients = io.In(), p.inertia = io.In();
    p.start = io.In<V3>(), p.free_fall = io.In<V3>(), p.noise = io.In<V3>();
    p.curvature = ReadPoints(io), p.bending = io.In();
    p.held = ReadPoints(io), p.anchors = io.In<V3>(), p.grip = io.In();
    p.contacts = ReadPoints(io), p.normal = io.In<V3>();
    p.gap = io.In(), p.friction = io.In(), p.contact_inertia = io.In();

    auto from_guess = [&] {
      void* result = io.Out();
      return std::memcpy(result, io.In(), io.Bytes());
    };
    auto zeroed = [&] {
      void* result = io.Out();
      return std::memset(result, 0, io.Bytes());
    };
    const Solution solution{static_cast<V3*>(from_guess()), static_cast<double*>(from_guess()),
                            static_cast<V3*>(from_guess()), static_cast<double*>(zeroed()),
                            io.Dim(1),                      *static_cast<double*>(zeroed()),
                            static_cast<M3*>(zeroed()),     *io.Out(),
                            *io.Out<int64_t>()};
    const double first = *io.In(), final = *io.In(), tolerance = *io.In();
    const int64_t most = *io.In<int64_t>();
    if (is_rope) Newton<Segment>(settings, p, solution).Solve(first, final, tolerance, most);
    else Newton<Triangle>(settings, p, solution).Solve(first, final, tolerance, most);
  });
}

}  // namespace
}  // namespace cord

namespace ffi = xla::ffi;

XLA_FFI_DEFINE_HANDLER_SYMBOL(cord_band_solve, cord::Solve,
                              ffi::Ffi::Bind().Attr<int64_t>("band").Arg<cord::Indices>()
                                  .Arg<cord::Reals>().Arg<cord::Reals>().Ret<cord::Reals>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(cord_band_factorise, cord::Factorise,
                              ffi::Ffi::Bind().Attr<ffi::Span<const double>>("shares")
                                  .RemainingArgs().RemainingRets());
XLA_FFI_DEFINE_HANDLER_SYMBOL(cord_newton, cord::SolveStep,
                              ffi::Ffi::Bind().Attrs().RemainingArgs().RemainingRets());
