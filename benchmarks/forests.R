# A flexible peer's ATT on one data set: forests.R FILE grf|dbarts
# The file has the outcome y, the treatment z, and numeric covariates.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(arguments[2], character.only = TRUE))
data <- read.csv(arguments[1])
x <- as.matrix(data[setdiff(names(data), c("y", "z"))])
set.seed(0)

by_grf <- function() {
  forest <- causal_forest(x, data$y, data$z, num.threads = 1)
  average_treatment_effect(forest, target.sample = "treated")[["estimate"]]
}

# BART with the propensity score as a covariate, as Hahn, Murray and Carvalho advise.
by_dbarts <- function() {
  score <- colMeans(pnorm(bart(x, data$z, ndpost = 200, verbose = FALSE)$yhat.train))
  seen <- cbind(x, score, z = data$z)
  untreated <- seen[data$z == 1, ]
  untreated[, "z"] <- 0
  fit <- bart(seen, data$y, untreated, verbose = FALSE)
  mean(fit$yhat.train.mean[data$z == 1] - fit$yhat.test.mean)
}

seconds <- system.time(att <- get(paste0("by_", arguments[2]))())[["elapsed"]]
cat(sprintf('{"seconds": %f, "estimate": %f}\n', seconds, att))
