// The table of kernels: each one's name, the struct that it takes, and its function. A launcher
// defines the two macros, which team.hpp explains. devices/native.py reads this table too.
#pragma once

#include "adi/induction.hpp"
#include "adjoints.hpp"
#include "advance.hpp"
#include "formulas/american_put.hpp"
#include "formulas/filon.hpp"
#include "formulas/forward_calls.hpp"
#include "grid/induction.hpp"
#include "moments.hpp"
#include "occupation.hpp"
#include "payoffs.hpp"
#include "random/bridge.hpp"
#include "random/uniforms.hpp"
#include "regression/approximation.hpp"
#include "regression/chain.hpp"
#include "regression/cholesky.hpp"
#include "regression/in_the_money.hpp"
#include "regression/normal_equations.hpp"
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
TEAM_KERNEL(payoff_adjoints, PayoffAdjoints, run_payoff_adjoints)
TEAM_KERNEL(leverage_adjoints, LeverageAdjoints, sweep_leverage)
TEAM_KERNEL(power_sums, PowerSums, sum_powers)
TEAM_KERNEL(occupation, Occupation, occupy)
TEAM_KERNEL(transfer_matrices, Matrices, build_matrices)
TEAM_KERNEL(inductions, Inductions, run_inductions)
TEAM_KERNEL(adi_inductions, AdiInductions, run_adi)

TEAM_KERNEL(time_values, TimeValues, black_time_values)
TEAM_KERNEL(implied_deviations, ImpliedDeviations, black_deviations)
TEAM_KERNEL(filon_integrals, FilonIntegrals, sum_panels)
TEAM_KERNEL(forward_calls, ForwardCalls, advance_calls)
TEAM_KERNEL(american_puts, AmericanPuts, price_put)

TEAM_KERNEL(chain, Chain, run_chain)
TEAM_KERNEL(count_in_the_money, InTheMoney, in_the_money<false>)
TEAM_KERNEL(list_in_the_money, InTheMoney, in_the_money<true>)
TEAM_KERNEL(frames, Frames, place_frame)
TEAM_KERNEL(extremes, Extremes, find_extremes)
TEAM_KERNEL(basis_design, BasisDesign, design_of_all)
TEAM_KERNEL(rule_design, RuleDate, design_rule)
TEAM_KERNEL(rule_exercise, RuleDate, exercise_by_rule)
TEAM_KERNEL(ridge_design, RidgeDesign, design_ridges)
TEAM_KERNEL(normal_equations, NormalEquations, sum_normal_equations)
TEAM_KERNEL(cholesky_panel, Cholesky, reduce_panel)
TEAM_KERNEL(cholesky_columns, Cholesky, factor_panel)
TEAM_KERNEL(back_substitution, BackSubstitution, substitute_back)
TEAM_KERNEL(squared_terms, Approximation, sum_squared_terms)
TEAM_KERNEL(stochastic_approximation, Approximation, approximate)

PATH_KERNEL(bridge_walks, Bridge, bridge<kLanes>)
PATH_KERNEL(resampling_uniforms, Uniforms, uniforms<kLanes>)
PATH_KERNEL(spikes, Spikes, add_spikes<kLanes>)

PATH_KERNEL(advance_ou, Advance, advance<Ou<false>, kLanes>)
PATH_KERNEL(advance_ou_below_one, Advance, advance<Ou<true>, kLanes>)
PATH_KERNEL(advance_ou_steady, Advance, advance<SteadyOu, kLanes>)
PATH_KERNEL(advance_ou_levered, Advance, advance<Ou<false>, kLanes, true>)
PATH_KERNEL(advance_ou_below_one_levered, Advance, advance<Ou<true>, kLanes, true>)
PATH_KERNEL(advance_ou_steady_levered, Advance, advance<SteadyOu, kLanes, true>)
PATH_KERNEL(advance_ou_explicit, Advance, advance<OuSum<false>, kLanes>)
PATH_KERNEL(advance_ou_weighted, Advance, advance<OuSum<true>, kLanes>)
PATH_KERNEL(advance_euler, Advance, advance<Euler, kLanes>)
PATH_KERNEL(advance_milstein, Advance, advance<Milstein, kLanes>)
PATH_KERNEL(advance_ijk, Advance, advance<Ijk, kLanes>)
PATH_KERNEL(advance_zhu, Advance, advance<Zhu, kLanes>)
PATH_KERNEL(advance_tg, Advance, advance<Tg, kLanes>)
PATH_KERNEL(advance_qe, Advance, advance<Qe, kLanes>)
PATH_KERNEL(advance_qe_levered, Advance, advance<Qe, kLanes, true>)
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
