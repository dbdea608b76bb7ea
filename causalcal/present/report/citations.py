"""The works that a methods paragraph may cite."""

# By how the text cites it, each one's reference.
_WORKS = {
    "Athey et al. 2018": "Athey S, Imbens GW, Wager S (2018). Approximate residual balancing: "
    "debiased inference of average treatment effects in high dimensions. Journal of the Royal "
    "Statistical Society, Series B.",
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom "
    "with multiple imputation. Biometrika.",
    "Callaway and Sant'Anna 2021": "Callaway B, Sant'Anna PHC (2021). Difference-in-"
    "differences with multiple time periods. Journal of Econometrics 225(2), 200-230.",
    "Chernozhukov et al. 2025": "Chernozhukov V, Demirer M, Duflo E, Fernandez-Val I (2025). "
    "Generic machine learning inference on heterogeneous treatment effects in randomized "
    "experiments, with an application to immunization in India. Econometrica.",
    "Crump et al. 2009": "Crump RK, Hotz VJ, Imbens GW, Mitnik OA (2009). Dealing with "
    "limited overlap in estimation of average treatment effects. Biometrika.",
    "Dorn et al. 2025": "Dorn J, Guo K, Kallus N (2025). Doubly-valid/doubly-sharp sensitivity "
    "analysis for causal inference with unmeasured confounding. Journal of the American "
    "Statistical Association.",
    "Ghosh and Tan 2022": "Ghosh S, Tan Z (2022). Doubly robust semiparametric inference using "
    "regularized calibrated estimation with high-dimensional data. Bernoulli.",
    "Li et al. 2018": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via "
    "propensity score weighting. Journal of the American Statistical Association.",
    "Rad and Maleki 2020": "Rad KR, Maleki A (2020). A scalable estimate of the out-of-sample "
    "prediction error via approximate leave-one-out cross-validation. Journal of the Royal "
    "Statistical Society, Series B.",
    "Rambachan and Roth 2023": "Rambachan A, Roth J (2023). A more credible approach to "
    "parallel trends. The Review of Economic Studies.",
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Rubin and van der Laan 2007": "Rubin D, van der Laan MJ (2007). A doubly robust censoring "
    "unbiased transformation. The International Journal of Biostatistics.",
    "Semenova and Chernozhukov 2021": "Semenova V, Chernozhukov V (2021). Debiased machine "
    "learning of conditional average treatment effects and other causal functions. The "
    "Econometrics Journal.",
    "Tan 2006": "Tan Z (2006). A distributional approach for causal inference using propensity "
    "scores. Journal of the American Statistical Association.",
    "Tan 2020": "Tan Z (2020). Model-assisted inference for treatment effects using "
    "regularized calibrated estimation with high-dimensional data. The Annals of Statistics.",
    "van Buuren 2007": "van Buuren S (2007). Multiple imputation of discrete and continuous "
    "data by fully conditional specification. Statistical Methods in Medical Research.",
    "VanderWeele and Ding 2017": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in "
    "observational research: introducing the E-value. Annals of Internal Medicine.",
    "White and Royston 2009": "White IR, Royston P (2009). Imputing missing covariate values "
    "for the Cox model. Statistics in Medicine.",
    "Yadlowsky et al. 2025": "Yadlowsky S, Fleming S, Shah N, Brunskill E, Wager S (2025). "
    "Evaluating treatment prioritization rules via rank-weighted average treatment effects. "
    "Journal of the American Statistical Association.",
}


def references_in(text: str) -> list[str]:
    return [
        reference
        for cited, reference in _WORKS.items()
        if f"({cited}" in text or f"; {cited}" in text
    ]
