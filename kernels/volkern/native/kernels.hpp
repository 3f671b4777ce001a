// The table of kernels. A launcher defines KERNEL(name, PARAMETERS, ARGUMENTS, function) and
// kLanes, then includes this. Every kernel's first parameter is its number of paths.
#pragma once

#include "advance.hpp"
#include "approximation.hpp"
#include "random/bridge.hpp"
#include "random/uniforms.hpp"
#include "ridges.hpp"
#include "schemes/broadie_kaya.hpp"
#include "schemes/drift_interpolation.hpp"
#include "schemes/gamma_expansion.hpp"
#include "schemes/ijk.hpp"
#include "schemes/inverse_gaussian.hpp"
#include "schemes/mcmc.hpp"
#include "schemes/milstein.hpp"
#include "schemes/ou_sum.hpp"
#include "schemes/qe.hpp"
#include "schemes/tg.hpp"
#include "schemes/zhu.hpp"
#include "spikes.hpp"

#define SCHEME(name, Scheme) \
  KERNEL(name, ADVANCE_PARAMETERS, ADVANCE_ARGUMENTS, advance<Scheme, kLanes>)

KERNEL(bridge_walks, BRIDGE_PARAMETERS, BRIDGE_ARGUMENTS, bridge<kLanes>)
KERNEL(resampling_uniforms, UNIFORMS_PARAMETERS, UNIFORMS_ARGUMENTS, uniforms<kLanes>)
KERNEL(spikes_at, SPIKES_PARAMETERS, SPIKES_ARGUMENTS, spikes<kLanes>)
KERNEL(stochastic_approximation, APPROXIMATION_PARAMETERS, APPROXIMATION_ARGUMENTS,
       approximate<kLanes>)
KERNEL(ridge_functions, RIDGES_PARAMETERS, RIDGES_ARGUMENTS, ridge_values<kLanes>)
SCHEME(advance_ou, Ou<false>)
SCHEME(advance_ou_below_one, Ou<true>)
SCHEME(advance_ou_steady, SteadyOu)
SCHEME(advance_ou_explicit, OuSum<false>)
SCHEME(advance_ou_weighted, OuSum<true>)
SCHEME(advance_euler, Euler)
SCHEME(advance_milstein, Milstein)
SCHEME(advance_ijk, Ijk)
SCHEME(advance_zhu, Zhu)
SCHEME(advance_tg, Tg)
SCHEME(advance_qe, Qe)
SCHEME(advance_drift_interpolation, DriftInterpolation<false>)
SCHEME(advance_drift_interpolation_below_one, DriftInterpolation<true>)
SCHEME(advance_broadie_kaya, BroadieKaya<false>)
SCHEME(advance_smith, BroadieKaya<true>)
SCHEME(advance_inverse_gaussian, InverseGaussian)
SCHEME(advance_gamma_expansion, GammaExpansion)
SCHEME(advance_gamma_approximation, GammaApproximation)
SCHEME(advance_mcmc, Mcmc<false>)
SCHEME(advance_mcmc_smith, Mcmc<true>)
