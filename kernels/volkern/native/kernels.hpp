// The table of kernels: each one's name, the struct that it takes, and its function. A launcher
// defines the two macros, which team.hpp explains. devices/native.py reads this table too.
#pragma once

#include "advance.hpp"
#include "approximation.hpp"
#include "moments.hpp"
#include "payoffs.hpp"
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

TEAM_KERNEL(payoffs, Payoffs, run_payoffs)
TEAM_KERNEL(power_sums, PowerSums, sum_powers)

PATH_KERNEL(stochastic_approximation, Approximation, approximate<kLanes>)
PATH_KERNEL(ridge_functions, Ridges, ridge_values<kLanes>)

PATH_KERNEL(bridge_walks, Bridge, bridge<kLanes>)
PATH_KERNEL(resampling_uniforms, Uniforms, uniforms<kLanes>)
PATH_KERNEL(spikes, Spikes, add_spikes<kLanes>)

PATH_KERNEL(advance_ou, Advance, advance<Ou<false>, kLanes>)
PATH_KERNEL(advance_ou_below_one, Advance, advance<Ou<true>, kLanes>)
PATH_KERNEL(advance_ou_steady, Advance, advance<SteadyOu, kLanes>)
PATH_KERNEL(advance_ou_explicit, Advance, advance<OuSum<false>, kLanes>)
PATH_KERNEL(advance_ou_weighted, Advance, advance<OuSum<true>, kLanes>)
PATH_KERNEL(advance_euler, Advance, advance<Euler, kLanes>)
PATH_KERNEL(advance_milstein, Advance, advance<Milstein, kLanes>)
PATH_KERNEL(advance_ijk, Advance, advance<Ijk, kLanes>)
PATH_KERNEL(advance_zhu, Advance, advance<Zhu, kLanes>)
PATH_KERNEL(advance_tg, Advance, advance<Tg, kLanes>)
PATH_KERNEL(advance_qe, Advance, advance<Qe, kLanes>)
PATH_KERNEL(advance_drift_interpolation, Advance, advance<DriftInterpolation<false>, kLanes>)
PATH_KERNEL(advance_drift_interpolation_below_one, Advance,
            advance<DriftInterpolation<true>, kLanes>)
PATH_KERNEL(advance_broadie_kaya, Advance, advance<BroadieKaya<false>, kLanes>)
PATH_KERNEL(advance_smith, Advance, advance<BroadieKaya<true>, kLanes>)
PATH_KERNEL(advance_inverse_gaussian, Advance, advance<InverseGaussian, kLanes>)
PATH_KERNEL(advance_gamma_expansion, Advance, advance<GammaExpansion, kLanes>)
PATH_KERNEL(advance_gamma_approximation, Advance, advance<GammaApproximation, kLanes>)
PATH_KERNEL(advance_mcmc, Advance, advance<Mcmc<false>, kLanes>)
PATH_KERNEL(advance_mcmc_smith, Advance, advance<Mcmc<true>, kLanes>)
