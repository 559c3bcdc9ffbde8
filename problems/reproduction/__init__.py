"""The four papers' tables and curves, recomputed beside independent references."""

from collections.abc import Callable

from rbdo.problems.reproduction import hdmr, rahman_2009, rahman_ren_2014, wei_rahman
from rbdo.problems.reproduction.table import Table

TABLES: dict[str, Callable[[], Table]] = {
    "quadratic-moments": rahman_2009.quadratic_moments,
    "hundred-inputs-rdd": rahman_2009.hundred_inputs,
    "portal-frame": rahman_2009.portal_frame,
    "cracked-cylinder": rahman_2009.cracked_cylinder,
    "ten-bar-truss": rahman_2009.ten_bar_truss,
    "oakley-ohagan": rahman_ren_2014.oakley_ohagan,
    "cubic-exponential": rahman_ren_2014.cubic_exponential,
    "cubic-weibull": rahman_ren_2014.cubic_weibull,
    "ten-inputs": rahman_ren_2014.ten_inputs,
    "hundred-inputs": rahman_ren_2014.hundred_inputs,
    "lognormal-sum": rahman_ren_2014.lognormal_sum,
    "twenty-one-bar-truss": rahman_ren_2014.twenty_one_bar_truss,
    "three-hole-bracket": rahman_ren_2014.three_hole_bracket,
    "wei-quartic": wei_rahman.quartic,
    "wei-ten-bar": wei_rahman.ten_bar,
    "two-variable-cubic": hdmr.two_variable_cubic,
    "isolated-building": hdmr.isolated_building,
}
