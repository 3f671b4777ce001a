"""Programs and controls as code for native/payoffs.hpp, which runs them on a tile."""
