# The peer for times to an event: unpenalized models, and the doubly robust risks at one time.
# Prints the seconds that they took, and the difference in risk.
suppressMessages({
  library(survival)
  library(riskRegression)
})
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
data$rhc <- factor(data$rhc)
covariates <- grep("^x", names(data), value = TRUE)
seconds <- system.time({
  event <- coxph(reformulate(c("rhc", covariates), "Surv(days, died)"), data, x = TRUE)
  censoring <- coxph(reformulate(c("rhc", covariates), "Surv(days, died == 0)"), data, x = TRUE)
  treatment <- glm(reformulate(covariates, "rhc"), binomial, data)
  # Its fastest standard errors take the three models as known.
  found <- ate(event, treatment, censoring, data = data, times = 30, estimator = "AIPTW",
               known.nuisance = TRUE, verbose = FALSE)
})[["elapsed"]]
cat(sprintf('{"seconds": %f, "risk difference": %f}\n', seconds, found$diffRisk$estimate[1]))
