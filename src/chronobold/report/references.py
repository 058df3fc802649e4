"""The works that the methods paragraph cites: by key, the citation and the reference."""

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
    "mumford2012": (
        "Mumford et al., 2012",
        "Mumford JA, Turner BO, Ashby FG, Poldrack RA (2012). Deconvolving BOLD activation in "
        "event-related designs for multivoxel pattern classification analyses. NeuroImage 59, "
        "2636–2643. doi:10.1016/j.neuroimage.2011.08.076",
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
    "haufe2014": (
        "Haufe et al., 2014",
        "Haufe S, Meinecke F, Görgen K, et al. (2014). On the interpretation of weight vectors of "
        "linear models in multivariate neuroimaging. NeuroImage 87, 96–110.",
    ),
}
