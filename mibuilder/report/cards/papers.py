"""The papers that cards cite."""

from typing import NamedTuple


class Paper(NamedTuple):
    authors: str = ""
    """In BibTeX's format: "Last, F. and Last, F."."""
    venue: str = ""
    title: str = ""
    year: str = ""
    doi: str = ""
    kind: str = "article"
    note: str = ""


_TBME = "IEEE Transactions on Biomedical Engineering"
_TNSRE = "IEEE Transactions on Neural Systems and Rehabilitation Engineering"

# Details that a source's own citation lacks, by DOI. A paper not listed here still gets an entry.
OF_SOURCES = {
    "10.1109/TNSRE.2016.2628057": Paper(
        "Shin, J. and von Lühmann, A. and Blankertz, B. and Kim, D. W. and Jeong, J. and "
        "Hwang, H. J. and Müller, K. R.",
        _TNSRE,
    ),
    "10.1093/gigascience/giz002": Paper(
        "Lee, M. H. and Kwon, O. Y. and Kim, Y. J. and Kim, H. K. and Lee, Y. E. and "
        "Williamson, J. and others",
        "GigaScience",
    ),
    "10.1109/TNSRE.2012.2189584": Paper(
        "Faller, J. and Vidaurre, C. and Solis-Escalante, T. and Neuper, C. and Scherer, R.", _TNSRE
    ),
    "10.1109/TNSRE.2007.906956": Paper(
        "Leeb, R. and Lee, F. and Keinrath, C. and Scherer, R. and Bischof, H. and "
        "Pfurtscheller, G.",
        _TNSRE,
    ),
    "10.3389/fnins.2016.00196": Paper("Obeid, I. and Picone, J.", "Frontiers in Neuroscience"),
    "10.1093/gigascience/gix034": Paper(
        "Cho, H. and Ahn, M. and Ahn, S. and Kwon, M. and Jun, S. C.", "GigaScience"
    ),
    "10.1038/s41597-023-02787-8": Paper(
        "Liu, H. and Wei, P. and Wang, H. and others", "Scientific Data"
    ),
    "10.1038/s41597-021-00883-1": Paper(
        "Stieger, J. R. and Engel, S. A. and He, B.", "Scientific Data"
    ),
    "10.1038/s41597-021-01094-4": Paper(
        "Lee, Y.-E. and Shin, G.-H. and Lee, M. and Lee, S.-W.", "Scientific Data"
    ),
    "10.1109/TBME.2008.2009768": Paper("Grosse-Wentrup, M. and others", _TBME),
    "10.1371/journal.pone.0162657": Paper(
        "Zhou, B. and Wu, X. and Lv, Z. and Zhang, L. and Guo, X.", "PLOS ONE"
    ),
    "10.1371/journal.pone.0114853": Paper("Yi, W. and others", "PLOS ONE"),
    "10.1155/2012/578295": Paper(
        "Perrin, M. and Maby, E. and Daligault, S. and Bertrand, O. and Mattout, J.",
        "Advances in Human-Computer Interaction",
    ),
    "10.5281/zenodo.806022": Paper("Barachant, A.", "Université de Grenoble", kind="phdthesis"),
    "10.1002/hbm.23730": Paper("Schirrmeister, R. T. and others", "Human Brain Mapping"),
    "10.3389/fnins.2012.00055": Paper("Tangermann, M. and others", "Frontiers in Neuroscience"),
    "10.1109/TBME.2004.827072": Paper(
        "Schalk, G. and McFarland, D. J. and Hinterberger, T. and Birbaumer, N. and Wolpaw, J. R.",
        _TBME,
    ),
    "10.1161/01.CIR.101.23.e215": Paper("Goldberger, A. L. and others", "Circulation"),
    "10.1515/bmt-2014-0117": Paper(
        "Steyrl, D. and Scherer, R. and Faller, J. and Müller-Putz, G. R.",
        "Biomedical Engineering / Biomedizinische Technik",
    ),
    "10.1371/journal.pone.0182578": Paper(
        "Ofner, P. and Schwarz, A. and Pereira, J. and Müller-Putz, G. R.", "PLOS ONE"
    ),
    "10.1371/journal.pone.0123727": Paper(
        "Scherer, R. and Faller, J. and Friedrich, E. V. C. and Opisso, E. and Costa, U. and "
        "Kübler, A. and Müller-Putz, G. R.",
        "PLOS ONE",
    ),
}

OF_STEPS = {
    "zapline": [
        Paper(
            "de Cheveigné, A.",
            "NeuroImage",
            "ZapLine: A simple and effective method to remove power line artifacts",
            "2020",
            "10.1016/j.neuroimage.2019.116356",
        )
    ],
    "bad_channels": [
        Paper(
            "Bigdely-Shamlo, N. and Mullen, T. and Kothe, C. and Su, K.-M. and Robbins, K. A.",
            "Frontiers in Neuroinformatics",
            "The PREP pipeline: standardized preprocessing for large-scale EEG analysis",
            "2015",
            "10.3389/fninf.2015.00016",
        )
    ],
    "ica": [
        Paper(
            "Lee, T. W. and Girolami, M. and Sejnowski, T. J.",
            "Neural Computation",
            "Independent component analysis using an extended infomax algorithm for mixed "
            "subgaussian and supergaussian sources",
            "1999",
            "10.1162/089976699300016719",
        ),
        Paper(
            "Pion-Tonachini, L. and Kreutz-Delgado, K. and Makeig, S.",
            "NeuroImage",
            "ICLabel: An automated electroencephalographic independent component classifier, "
            "dataset, and website",
            "2019",
            "10.1016/j.neuroimage.2019.05.026",
        ),
    ],
    "asr": [
        Paper(
            "Mullen, T. R. and Kothe, C. A. E. and Chi, Y. M. and Ojeda, A. and Kerth, T. and "
            "Makeig, S. and Jung, T.-P. and Cauwenberghs, G.",
            _TBME,
            "Real-time neuroimaging and cognitive monitoring using wearable dry EEG",
            "2015",
            "10.1109/TBME.2015.2481482",
        )
    ],
}
OF_ALIGNMENTS = {
    "euclidean": Paper(
        "He, H. and Wu, D.",
        _TBME,
        "Transfer Learning for Brain-Computer Interfaces: A Euclidean Space Data Alignment "
        "Approach",
        "2020",
        "10.1109/TBME.2019.2913914",
    ),
    "riemannian": Paper(
        "Zanini, P. and Congedo, M. and Jutten, C. and Said, S. and Berthoumieu, Y.",
        _TBME,
        "Transfer Learning: A Riemannian Geometry Framework With Applications to Brain-Computer "
        "Interfaces",
        "2018",
        "10.1109/TBME.2017.2742541",
    ),
}
SPEED = Paper(
    "Gjølbye, A. and Skerath, L. and Lehn-Schiøler, W. and Langer, N. and Hansen, L. K.",
    "IEEE International Workshop on Machine Learning for Signal Processing (MLSP)",
    "SPEED: Scalable Preprocessing of EEG Data for Self-Supervised Learning",
    "2024",
    "10.1109/MLSP58920.2024.10734749",
    "inproceedings",
)
PICARD = Paper(
    "Ablin, P. and Cardoso, J.-F. and Gramfort, A.",
    "IEEE Transactions on Signal Processing",
    "Faster independent component analysis by preconditioning with Hessian approximations",
    "2018",
    "10.1109/TSP.2018.2844203",
)
SPLINES = Paper(
    "Perrin, F. and Pernier, J. and Bertrand, O. and Echallier, J. F.",
    "Electroencephalography and Clinical Neurophysiology",
    "Spherical splines for scalp potential and current density mapping",
    "1989",
    "10.1016/0013-4694(89)90180-6",
)
INFLUENCE = Paper(
    "Koh, P. W. and Liang, P.",
    "International Conference on Machine Learning",
    "Understanding Black-box Predictions via Influence Functions",
    "2017",
    kind="inproceedings",
)
REFINEMENT = Paper(
    "Kim, S.-J. and Lee, D.-H. and Han, H.-T.",
    "arXiv:2411.10450",
    "Dataset Refinement for Improving the Generalization Ability of the EEG Decoding Model",
    "2024",
    kind="misc",
)
