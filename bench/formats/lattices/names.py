"""Names of elements, which every code must read as a name and as nothing more."""

import re
from collections import Counter
from collections.abc import Iterable

from bench.errors import InputError

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_.]{0,39}")
_LONGEST_WITH_PARTS = 30
_KEYWORDS = r"""
    ab_multipole ac_kicker add2expr antiproton aperture assign beam beam_start beambeam beginning beginning_ele bend
    beta0 blmonitor bmad_com calc_reference_orbit call capillary changeref changerefp0 chdir coguess collimator
    combine_consecutive_elements constraint converter coption copyfile correct couple crab_cavity crabcavity create
    crystal csbend custom cycle debug_marker delete deselect detector diffraction_plate dipedge distribution drift
    dumpsequ dynap e_gun ealign ecollimator edrift efcomp electron else elseif elseparator em_field emit end end_file
    endedit endmatch endsequence endtrack eoption eprint esave etable exec exit expand_lattice extract feedback
    fiducial fill fill_knob fix fixer flatten floor_shift foil fork getdisp getkick getorbit girder gkicker global
    group gweight hacdipole help hkicker hmonitor hybrid ibs if imonitor install instrument ion jacobian kicker kquad
    lcavity lens level line lmdif macro makethin marker mask match matrix merge_elements migrad mirror monitor move
    mult multilayer_mirror multipole negmuon nllens no_digested no_superimpose null_ele observe octupole option
    overlay parameter parser_debug particle_start patch photon_fork photon_init pi pickup pipe placeholder plot
    positron posmuon print printf proton putdisp putkick putorbit quad quadrupole quit ramper rbend rcollimator
    readcorr readmytable readtable redef reflect remove remove_elements removefile renamefile replace resbeam resplot
    return rf_bend rfcavity rfmultipole ripple rmatrix run rviewer sad_mult sample save save_state savebeta sbend
    sddsin sddsout select select_ptc_normal seqedit sequence set setcorr seterr setplot setvars setvars_const
    setvars_knob setvars_lin sext sextupole show shrink siman simplex sixmarker sixtrack slice_lattice slmonitor sodd
    sol_quad solenoid space_charge_com srotation start start_branch_at stop superimpose survey sxfread sxfwrite system
    taper taylor thick_multipole thinwire threader title tkicker tmatrix touschek track translation twcavity twiss
    undulator use use_local_lat_file use_macro usekick usemonitor vacdipole value vary vkicker vmonitor weight while
    wiggler wire write write_digested xrotation yrotation ptc_\w+
"""
"""The commands and the kinds of element of MAD-X and Bmad, and those of elegant that an export uses."""
_SYNTAX = re.compile("|".join(_KEYWORDS.split()), re.IGNORECASE)


def checked_name(name: str) -> str:
    """A name that a user gave."""
    if not _NAME.fullmatch(name):
        raise InputError(f"--name: {name!r} must be a letter followed by at most 39 letters, digits, '_' or '.'")
    return name


def derived_name(magnet: str) -> str:
    """An element's name from a magnet's, with '_' for what a lattice code would read as syntax."""
    name = re.sub(r"[^A-Za-z0-9_.]", "_", magnet)
    return (name if name[:1].isalpha() else f"M{name}")[:40]


def defined_name(name: str) -> str:
    """For a magnet that the export itself defines. It leaves room for the names of parts, and is no keyword."""
    name = re.sub(r"\.(?=\.|$)", "_", name[:_LONGEST_WITH_PARTS])
    return f"M_{name}" if _SYNTAX.fullmatch(name) else name


def check_distinct(names: Iterable[str]) -> None:
    ((name, count),) = Counter(name.upper() for name in names).most_common(1)
    if count > 1:
        raise InputError(f"{count} results are for the element {name}; export one result for each magnet")
