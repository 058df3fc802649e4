"""The papers that we cite, and each decoder's `help()`, which is made from its options."""

from dataclasses import MISSING, Field
from inspect import cleandoc, get_annotations
from textwrap import fill, indent
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

#: By key: the citation in running text, and the full reference.
REFERENCES = {
    "loula2017": (
        "Loula et al., 2017",
        "Loula J, Varoquaux G, Thirion B (2017). Decoding fMRI activity in the time domain "
        "improves classification performance. NeuroImage. doi:10.1016/j.neuroimage.2017.08.018",
    ),
    "chu2011": (
        "Chu et al., 2011",
        "Chu C, Mourão-Miranda J, Chiu Y-C, Kriegeskorte N, Tan G, Ashburner J (2011). Utilizing "
        "temporal information in fMRI decoding: classifier using kernel regression methods. "
        "NeuroImage 58, 560–571. doi:10.1016/j.neuroimage.2011.06.053",
    ),
    "chang": (
        "Chang, n.d.",
        "Chang C. Decoding cognitive states from fMRI timeseries. CS229 final project report, "
        "Stanford University.",
    ),
    "choupan": (
        "Choupan et al., preprint",
        "Choupan J, Gal Y, Douglas PK, Cohen MS, Reutens DC, Yang Z. Spatiotemporal feature "
        "selection improves prediction accuracy of multi-voxel pattern classification. Preprint.",
    ),
    "terborg2021": (
        "Terborg, 2021",
        "Terborg H (2021). Processing fast event-related fMRI data for artificial neural network "
        "applications. Bachelor's thesis, University of Osnabrück.",
    ),
    "goergen2018": (
        "Görgen et al., 2018",
        "Görgen K, Hebart MN, Allefeld C, Haynes J-D (2018). The same analysis approach: practical "
        "protection against the pitfalls of novel neuroimaging analysis methods. NeuroImage 180, "
        "19–30.",
    ),
    "dinga2020": (
        "Dinga et al., 2020",
        "Dinga R, Schmaal L, Penninx BWJH, Veltman DJ, Marquand AF (2020). Controlling for effects "
        "of confounding variables on machine learning predictions. bioRxiv.",
    ),
    "snoek2019": (
        "Snoek et al., 2019",
        "Snoek L, Miletić S, Scholte HS (2019). How to control for confounds in decoding analyses "
        "of neuroimaging data. NeuroImage 184, 741–760.",
    ),
    "rouder2009": (
        "Rouder et al., 2009",
        "Rouder JN, Speckman PL, Sun D, Morey RD, Iverson G (2009). Bayesian t tests for accepting "
        "and rejecting the null hypothesis. Psychonomic Bulletin & Review 16, 225–237.",
    ),
    "mumford2012": (
        "Mumford et al., 2012",
        "Mumford JA, Turner BO, Ashby FG, Poldrack RA (2012). Deconvolving BOLD activation in "
        "event-related designs for multivoxel pattern classification analyses. NeuroImage 59, "
        "2636–2643. doi:10.1016/j.neuroimage.2011.08.076",
    ),
    "mumford2014": (
        "Mumford et al., 2014",
        "Mumford JA, Davis T, Poldrack RA (2014). The impact of study design on pattern estimation "
        "for single-trial multivariate pattern analysis. NeuroImage 103:130-138.",
    ),
    "simonsohn2020": (
        "Simonsohn et al., 2020",
        "Simonsohn U, Simmons JP, Nelson LD (2020). Specification curve analysis. Nature Human "
        "Behaviour 4:1208-1214.",
    ),
    "girardi2024": (
        "Girardi et al., 2024",
        "Girardi P, Vesely A, Lakens D, et al. (2024). Post-selection inference in multiverse "
        "analysis (PIMA). Psychometrika 89:542-568.",
    ),
    "prince2022": (
        "Prince et al., 2022",
        "Prince JS, Charest I, Kurzawski JW, et al. (2022). Improving the accuracy of single-trial "
        "fMRI response estimates using GLMsingle. eLife 11:e77599.",
    ),
    "mourao2007": (
        "Mourão-Miranda et al., 2007",
        "Mourão-Miranda J, Friston KJ, Brammer M (2007). Dynamic discrimination analysis: a "
        "spatial-temporal SVM. NeuroImage 36, 88–99. doi:10.1016/j.neuroimage.2007.02.020",
    ),
    "nadeau2003": (
        "Nadeau and Bengio, 2003",
        "Nadeau C, Bengio Y (2003). Inference for the generalization error. Machine Learning 52, "
        "239–281.",
    ),
    "nichols2002": (
        "Nichols and Holmes, 2002",
        "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional "
        "neuroimaging: a primer with examples. Human Brain Mapping 15, 1–25.",
    ),
    "maris2007": (
        "Maris and Oostenveld, 2007",
        "Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. "
        "Journal of Neuroscience Methods 164, 177–190.",
    ),
    "haufe2014": (
        "Haufe et al., 2014",
        "Haufe S, Meinecke F, Görgen K, et al. (2014). On the interpretation of weight vectors of "
        "linear models in multivariate neuroimaging. NeuroImage 87, 96–110.",
    ),
    "kriegeskorte2006": (
        "Kriegeskorte et al., 2006",
        "Kriegeskorte N, Goebel R, Bandettini P (2006). Information-based functional brain "
        "mapping. PNAS 103, 3863–3868.",
    ),
    "smith2009": (
        "Smith and Nichols, 2009",
        "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of "
        "smoothing, threshold dependence and localisation in cluster inference. NeuroImage 44, "
        "83–98.",
    ),
    "walther2016": (
        "Walther et al., 2016",
        "Walther A, Nili H, Ejaz N, Alink A, Kriegeskorte N, Diedrichsen J (2016). Reliability of "
        "dissimilarity measures for multi-voxel pattern analysis. NeuroImage 137, 188–200.",
    ),
    "nili2014": (
        "Nili et al., 2014",
        "Nili H, Wingfield C, Walther A, Su L, Marslen-Wilson W, Kriegeskorte N (2014). A toolbox "
        "for representational similarity analysis. PLoS Computational Biology 10, e1003553.",
    ),
    "schafer2005": (
        "Schäfer and Strimmer, 2005",
        "Schäfer J, Strimmer K (2005). A shrinkage approach to large-scale covariance matrix "
        "estimation and implications for functional genomics. Statistical Applications in "
        "Genetics and Molecular Biology 4, article 32.",
    ),
    "king2014": (
        "King and Dehaene, 2014",
        "King J-R, Dehaene S (2014). Characterizing the dynamics of mental representations: the "
        "temporal generalization method. Trends in Cognitive Sciences 18, 203–210.",
    ),
    "holm1979": (
        "Holm, 1979",
        "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian "
        "Journal of Statistics 6, 65–70.",
    ),
}
_PARAMETERS = "\n\nParameters\n----------\n"


def cite(key: str) -> str:
    """The citation in running text. The report lists the references of those that it uses."""
    return REFERENCES[key][0]


def _kind(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _kind(parts[0])
    if origin in (Literal, Union, UnionType):
        return " or ".join(map(repr if origin is Literal else _kind, parts))
    name = getattr(hint, "__name__", str(hint)).replace("NoneType", "None")
    return f"{name}[{', '.join(map(_kind, parts))}]" if parts else name


def _options(decoder: type) -> dict[str, tuple[Any, Field[Any]]]:
    """Each option's type and field, for a class that `dataclass` has yet to process."""
    found: dict[str, Any] = {}
    for base in reversed(decoder.__mro__[1:]):
        found |= {k: (v.type, v) for k, v in getattr(base, "__dataclass_fields__", {}).items()}
    found |= {k: (hint, vars(decoder).get(k)) for k, hint in get_annotations(decoder).items()}
    return {k: pair for k, pair in found.items() if "doc" in getattr(pair[1], "metadata", {})}


def help_text(decoder: Any, shared: str) -> str:
    """The decoder's own docstring, its options, the `shared` one of `Decoder`, and its papers."""
    text = cleandoc(decoder.__doc__ or decoder.__name__) + _PARAMETERS
    for name, (hint, field) in _options(decoder).items():
        default = field.default if field.default_factory is MISSING else field.default_factory()
        text += f"{name} : {_kind(hint)}{', in seconds' * name.endswith('_s')}, {default=}\n"
        text += indent(fill(field.metadata["doc"], 92), "    ") + "\n"
    name = "cb." * decoder.__module__.startswith("chronobold.") + decoder.__name__
    text += cleandoc(shared).partition(_PARAMETERS)[2].replace("cb.LSS", name)
    papers = [fill(REFERENCES[key][1], 96) for key in decoder.references if key in REFERENCES]
    return text + "\n\nReferences\n----------\n" * bool(papers) + "\n\n".join(papers)
