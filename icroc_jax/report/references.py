"""The works that a report may cite. A sentence cites one by writing its label, as in "(Holm, 1979)"."""

WORKS = {
    "Austin et al., 2020": "Austin PC, Harrell FE, van Klaveren D. Graphical calibration curves and the integrated"
    " calibration index (ICI) for survival models. Statistics in Medicine 2020;39:2714–2742.",
    "Benjamini and Hochberg, 1995": "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and"
    " powerful approach to multiple testing. Journal of the Royal Statistical Society B 1995;57:289–300.",
    "Beyene and El Ghouch, 2022": "Beyene KM, El Ghouch A. Time-dependent ROC curve estimation for interval-censored"
    " data. Biometrical Journal 2022;64:1056–1074.",
    "Blanche et al., 2013": "Blanche P, Dartigues JF, Jacqmin-Gadda H. Estimating and comparing time-dependent areas"
    " under receiver operating characteristic curves for censored event times with competing risks. Statistics in"
    " Medicine 2013;32:5381–5397.",
    "Collins et al., 2015": "Collins GS, Reitsma JB, Altman DG, Moons KGM. Transparent reporting of a multivariable"
    " prediction model for individual prognosis or diagnosis (TRIPOD). Annals of Internal Medicine 2015;162:55–63.",
    "Efron, 1979": "Efron B. Bootstrap methods: another look at the jackknife. Annals of Statistics 1979;7:1–26.",
    "Efron, 1987": "Efron B. Better bootstrap confidence intervals. Journal of the American Statistical Association"
    " 1987;82:171–185.",
    "Graf et al., 1999": "Graf E, Schmoor C, Sauerbrei W, Schumacher M. Assessment and comparison of prognostic"
    " classification schemes for survival data. Statistics in Medicine 1999;18:2529–2545.",
    "Hampel, 1974": "Hampel FR. The influence curve and its role in robust estimation. Journal of the American"
    " Statistical Association 1974;69:383–393.",
    "Heagerty et al., 2000": "Heagerty PJ, Lumley T, Pepe MS. Time-dependent ROC curves for censored survival data and"
    " a diagnostic marker. Biometrics 2000;56:337–344.",
    "Holm, 1979": "Holm S. A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics"
    " 1979;6:65–70.",
    "van Houwelingen, 2007": "van Houwelingen HC. Dynamic prediction by landmarking in event history analysis."
    " Scandinavian Journal of Statistics 2007;34:70–85.",
    "Jacqmin-Gadda et al., 2016": "Jacqmin-Gadda H, Blanche P, Chary E, Touraine C, Dartigues JF. Receiver operating"
    " characteristic curve estimation for time to event with semicompeting risks and interval censoring. Statistical"
    " Methods in Medical Research 2016;25:2750–2766.",
    "Janes and Pepe, 2009": "Janes H, Pepe MS. Adjusting for covariate effects on classification accuracy using the"
    " covariate-adjusted receiver operating characteristic curve. Biometrika 2009;96:371–382.",
    "McClish, 1989": "McClish DK. Analyzing a portion of the ROC curve. Medical Decision Making 1989;9:190–195.",
    "Royston and Parmar, 2002": "Royston P, Parmar MKB. Flexible parametric proportional-hazards and proportional-odds"
    " models for censored survival data. Statistics in Medicine 2002;21:2175–2197.",
    "Rubin, 1981": "Rubin DB. The Bayesian bootstrap. Annals of Statistics 1981;9:130–134.",
    "Satterthwaite, 1946": "Satterthwaite FE. An approximate distribution of estimates of variance components."
    " Biometrics Bulletin 1946;2:110–114.",
    "Schemper and Smith, 1996": "Schemper M, Smith TL. A note on quantifying follow-up in studies of failure time."
    " Controlled Clinical Trials 1996;17:343–346.",
    "Stone, 1977": "Stone M. An asymptotic equivalence of choice of model by cross-validation and Akaike's criterion."
    " Journal of the Royal Statistical Society B 1977;39:44–47.",
    "Turnbull, 1976": "Turnbull BW. The empirical distribution function with arbitrarily grouped, censored and"
    " truncated data. Journal of the Royal Statistical Society B 1976;38:290–295.",
    "Vickers and Elkin, 2006": "Vickers AJ, Elkin EB. Decision curve analysis: a novel method for evaluating prediction"
    " models. Medical Decision Making 2006;26:565–574.",
    "Wu et al., 2018": "Wu Y, Wang X, Lin J, Jia B, Owzar K. Predictive accuracy of markers or risk scores for interval"
    " censored survival data. arXiv:1806.01760, 2018.",
    "Youden, 1950": "Youden WJ. Index for rating diagnostic tests. Cancer 1950;3:32–35.",
}


def cited_in(text: str) -> list[str]:
    """In the order of their authors."""
    return [work for label, work in WORKS.items() if label in text]
