"""The works that a methods paragraph may cite."""

import re

# By how the text cites it, each one's reference.
_WORKS = {
    "Athey et al. 2018": "Athey S, Imbens GW, Wager S (2018). Approximate residual balancing: "
    "debiased inference of average treatment effects in high dimensions. Journal of the Royal "
    "Statistical Society, Series B 80(4), 597-623.",
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom "
    "with multiple imputation. Biometrika 86(4), 948-955.",
    "Callaway and Sant'Anna 2021": "Callaway B, Sant'Anna PHC (2021). "
    "Difference-in-differences with multiple time periods. Journal of Econometrics 225(2), "
    "200-230.",
    "Chernozhukov et al. 2025": "Chernozhukov V, Demirer M, Duflo E, Fernandez-Val I (2025). "
    "Generic machine learning inference on heterogeneous treatment effects in randomized "
    "experiments, with an application to immunization in India. Econometrica 93(4), "
    "1121-1164.",
    "Crump et al. 2009": "Crump RK, Hotz VJ, Imbens GW, Mitnik OA (2009). Dealing with "
    "limited overlap in estimation of average treatment effects. Biometrika 96(1), 187-199.",
    "Dorn et al. 2025": "Dorn J, Guo K, Kallus N (2025). Doubly-valid/doubly-sharp "
    "sensitivity analysis for causal inference with unmeasured confounding. Journal of the "
    "American Statistical Association 120(549), 331-342.",
    "Ghosh and Tan 2022": "Ghosh S, Tan Z (2022). Doubly robust semiparametric inference "
    "using regularized calibrated estimation with high-dimensional data. Bernoulli 28(3), "
    "1675-1703.",
    "Hothorn et al. 2008": "Hothorn T, Bretz F, Westfall P (2008). Simultaneous inference in "
    "general parametric models. Biometrical Journal 50(3), 346-363.",
    "Li et al. 2018": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via "
    "propensity score weighting. Journal of the American Statistical Association 113(521), "
    "390-400.",
    "Lin 2013": "Lin W (2013). Agnostic notes on regression adjustments to experimental data: "
    "reexamining Freedman's critique. The Annals of Applied Statistics 7(1), 295-318.",
    "Lipsitch et al. 2010": "Lipsitch M, Tchetgen Tchetgen E, Cohen T (2010). Negative "
    "controls: a tool for detecting confounding and bias in observational studies. "
    "Epidemiology 21(3), 383-388.",
    "Rad and Maleki 2020": "Rad KR, Maleki A (2020). A scalable estimate of the out-of-sample "
    "prediction error via approximate leave-one-out cross-validation. Journal of the Royal "
    "Statistical Society, Series B 82(4), 965-996.",
    "Rambachan and Roth 2023": "Rambachan A, Roth J (2023). A more credible approach to "
    "parallel trends. The Review of Economic Studies 90(5), 2555-2591.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Rubin and van der Laan 2007": "Rubin D, van der Laan MJ (2007). A doubly robust "
    "censoring unbiased transformation. The International Journal of Biostatistics 3(1), "
    "article 4.",
    "Semenova and Chernozhukov 2021": "Semenova V, Chernozhukov V (2021). Debiased machine "
    "learning of conditional average treatment effects and other causal functions. The "
    "Econometrics Journal 24(2), 264-289.",
    "Tan 2006": "Tan Z (2006). A distributional approach for causal inference using "
    "propensity scores. Journal of the American Statistical Association 101(476), 1619-1637.",
    "Tan 2020": "Tan Z (2020). Model-assisted inference for treatment effects using "
    "regularized calibrated estimation with high-dimensional data. The Annals of Statistics "
    "48(2), 811-837.",
    "Tsiatis et al. 2008": "Tsiatis AA, Davidian M, Zhang M, Lu X (2008). Covariate "
    "adjustment for two-sample treatment comparisons in randomized clinical trials: a "
    "principled yet flexible approach. Statistics in Medicine 27(23), 4658-4677.",
    "van Buuren 2007": "van Buuren S (2007). Multiple imputation of discrete and continuous "
    "data by fully conditional specification. Statistical Methods in Medical Research 16(3), "
    "219-242.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in "
    "observational research: introducing the E-value. Annals of Internal Medicine 167(4), "
    "268-274.",
    "White and Royston 2009": "White IR, Royston P (2009). Imputing missing covariate values "
    "for the Cox model. Statistics in Medicine 28(15), 1982-1998.",
    "Yadlowsky et al. 2025": "Yadlowsky S, Fleming S, Shah N, Brunskill E, Wager S (2025). "
    "Evaluating treatment prioritization rules via rank-weighted average treatment effects. "
    "Journal of the American Statistical Association 120(549), 38-51.",
}


def references_in(text: str) -> list[str]:
    return [
        re.sub(r"(?<=\d)-(?=\d)", "\N{EN DASH}", reference)
        for cited, reference in _WORKS.items()
        if f"({cited}" in text or f"; {cited}" in text
    ]
