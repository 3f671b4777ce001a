// The table of kernels. A launcher defines KERNEL(name, PARAMETERS, ARGUMENTS, function) and
// kLanes, then includes this. Every kernel's first parameter is its number of paths.
#pragma once

#include "advance.hpp"
#include "random/bridge.hpp"
#include "schemes/ou.hpp"
#include "schemes/qe.hpp"

#define SCHEME(name, Scheme) \
  KERNEL(name, ADVANCE_PARAMETERS, ADVANCE_ARGUMENTS, advance<Scheme, kLanes>)

KERNEL(sobol_bridge, BRIDGE_PARAMETERS, BRIDGE_ARGUMENTS, bridge<kLanes>)
SCHEME(advance_ou, Ou<false>)
SCHEME(advance_ou_below_one, Ou<true>)
SCHEME(advance_qe, Qe)
