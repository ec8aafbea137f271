"""STARLIGHT v04's configuration file. It is read by position, so every line counts, comments too.

The values are those of Cid Fernandes's StCv04.C11.config, but for the general rebinning of the base.
"""

Settings = dict[str, object]


def _annealing(stage: str, *values: object) -> Settings:
    names = "Temp_ini Temp_fin fini_eps ffin_eps R_ini R_fin IsGRTestHard N_loops i_RestartChains fN_sim"
    names += " fNmax_steps eff_IDEAL"
    return {f"{name}_{stage}": value for name, value in zip(names.split(), values, strict=True)}


_SECTIONS: dict[str, Settings] = {
    "Normalisation": {"l_norm": 4020.0, "llow_norm": 4010.0, "lupp_norm": 4060.0},
    "Limits": {
        "AV_low": -1.0,
        "AV_upp": 4.0,
        "YAV_low": -0.0001,
        "YAV_upp": 0.0001,
        "fn_low": 0.7,
        "fn_upp": 1.3,
        "v0_low": -500.0,
        "v0_upp": 500.0,
        "vd_low": 0.0,
        "vd_upp": 500.0,
    },
    "Clipping": {"clip_method_option": "NSIGMA", "sig_clip_threshold": 3.0, "wei_nsig_threshold": 2.0},
    "General": {
        "dl_cushion": 50.0,
        "f_cut": 0.001,
        "N_int_Gauss": 31,
        "i_verbose": 1,
        "i_verbose_anneal": 0,
        "Is1stLineHeader": 0,
        "i_FastBC03_FLAG": 0,
        "i_FitPowerLaw": 0,
        "alpha_PowerLaw": -0.5,
        "i_SkipExistingOutFiles": 0,
    },
    "Chains": {
        "N_chains": 7,
        "xinit_max": 0.5,
        "i_UpdateEps": 0,
        "i_UpdateAlpha": 2,
        "Falpha": 2.0,
        "i_MoveOneParOnly": 1,
        "i_UpdateAVYAVStepSeparately": 1,
        "i_HelpParWithMaxR": 1,
        "prob_jRmax": 0.2,
        "i_HelpPopVectorMove2Average": 1,
        "prob_HelpPopVectorMove2Average": 0.4,
        "i_HelpAVYAVMove2Average": 1,
        "prob_HelpAVYAVMove2Average": 0.4,
        "NRC_AV_Default": 10,
    },
    "First fits": _annealing("FF", 100.0, 1.0, 10.0, 100.0, 1.3, 1.3, 0, 3, 1, 10.0, 1e4, 0.23),
    "Burn-in": {"R_Burn_in": 1.2, "IsGRTestHard_BurnIn": 0},
    "Fits with the condensed base": {
        "EXOs_PopVector_option": "MIN",
        "EXOs_method_option": "CUMUL",
        "EXOs_Threshold": 0.02,
        **_annealing("EX0s", 1.0, 0.001, 100.0, 1000.0, 1.2, 1.0, 1, 5, 1, 100.0, 1000.0, 0.5),
        "IsScaleNstepsInEX0sFits": 1,
        "IsNoKin4LargeBaseInEX0sFits": 1,
        "frac_NoKin4LargeBaseInEX0sFits": 0.0,
        "fEX0_MinBaseSize": 0.1,
    },
}


def labelled_lines(settings: Settings) -> list[str]:
    """Format settings as STARLIGHT's ``value [name]`` lines."""
    return [f"{value!s:<12}  [{name}]" for name, value in settings.items()]


def config_text(changes: Settings) -> str:
    lines = ["# For STARLIGHT v04; written by popfit"]
    for title, defaults in _SECTIONS.items():
        chosen = {name: changes.get(name, value) for name, value in defaults.items()}
        lines += ["#", "#", f"# {title}", "#", *labelled_lines(chosen)]
    return "\n".join(lines) + "\n"
