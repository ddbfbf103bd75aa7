"""What joins the published data sets to one another."""

import re

from olfnet.data.tables.numerals import is_missing

# Knaden et al. 2012 to Hallem & Carlson 2006, where more than case and punctuation differs.
# The pairs are model-matched, and "E3 Hexanol" is doubtful.
KNADEN_TO_HALLEM = {
    "Benzaldehyd": "benzaldehyde",
    "Acetophenon": "acetophenone",
    "6-Methyl-5-hepten-2-on": "6-methyl-5-hepten-2-one",
    "Gammaoctalacton": "g-octalactone",
    "E3 Hexanol": "E3-hexenol",
    "Acrolein": "2-propenal",
    "beta-Citrollenol": "b-citronellol",
    "linoleic acid (linolensäure)": "linoleic acid",
    "Methylsalicylat": "methyl salicylate",
    "Terpinolen": "terpinolene",
    "2-Heptanon": "2-heptanone",
    "Propionaldehyde": "propanal",
    "Valeraldehyde": "pentanal",
    "(-) Ethyl L lactate": "ethyl lactate",
    "beta myrcene": "b -myrcene",
    "Ethylcrotonate": "ethyl trans-2-butenoate",
    "Isobutylacetat": "isobutyl acetate",
    "Methylbenzoat": "methyl benzoate",
    "delta-Decalactone": "d-decalactone",
    "Pentylacetat": "pentyl acetate",
    "Methylacetat": "methyl acetate",
    "Geranylacetat": "geranyl acetate",
    "1,4 diaminobutane": "putrescine",
    "2,3-butanediole": "2,3-butanediol",
    "Ethylhexanoic acid": "2-ethylhexanoic acid",
    "Phenylacetaldehyd": "phenylacetaldehyde",
    "Alpha Humulene": "a-humulene",
    "Alpha Pinene": "a -pinene",
    "Hexylacetat": "hexyl acetate",
    "Ethyl formate": "ethyl methanoate",
    "Gamma Decalactone": "g-decalactone",
    "gamma-hexalactone": "g-hexalactone",
    "Aceton": "acetone",
    "Phenylethyl alcohol": "phenethyl alcohol",
    "cis-2-hexen-1-ol": "Z2-hexenol",
    "3- Methylthiol-1-Propanol": "3-methylthio-1-propanol",
    "Phenylethylacetat": "phenethyl acetate",
    "Alpha Terpineol": "a -terpineol",
    "Butyrolacton": "g-butyrolactone",
}

# The glomeruli of Hallem & Carlson's receptors, as Zheng et al. 2022 name them. Or33b has none
# of its own.
HALLEM_GLOMERULI = {
    "2a": ("DA4m",),
    "7a": ("DL5",),
    "9a": ("VM3",),
    "10a": ("DL1",),
    "19a": ("DC1",),
    "22a": ("DM2",),
    "23a": ("DA3",),
    "35a": ("VC3l", "VC3m"),
    "43a": ("DA4l",),
    "43b": ("VM2",),
    "47a": ("DM3",),
    "47b": ("VA1v",),
    "49b": ("VA5",),
    "59b": ("DM4",),
    "65a": ("DL3",),
    "67a": ("DM6",),
    "67c": ("VC4",),
    "82a": ("VA6",),
    "85a": ("DM5",),
    "85b": ("VM5d",),
    "85f": ("DL4",),
    "88a": ("VA1d",),
    "98a": ("VM5v",),
}

BADEL_TO_HALLEM = {"Methyl Salicilate": "methyl salicylate"}


def glomeruli_in(cell: str) -> list[str]:
    """The glomeruli in a cell such as ``DM5+DM3`` or ``DL2d/v``, and the parts of VC3."""
    names = []
    for part in re.split(r"\s*[+,;|]\s*|(?<=\w)/(?=\w\w)", cell):
        halves = re.fullmatch(r"(.+)([a-z])/([a-z])", part)
        names += [halves[1] + halves[2], halves[1] + halves[3]] if halves else [part]
    if "VC3" in names:
        names += HALLEM_GLOMERULI["35a"]
    return [name for name in names if not is_missing(name)]
