# The baseline: three cross-validated lasso fits. Prints the seconds that they took.
# The file holds doubles, column by column: the outcome, the treatment, and the design.
suppressMessages(library(glmnet))
args <- commandArgs(trailingOnly = TRUE)
x <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), as.integer(args[2]))
y <- x[, 1]
t <- x[, 2]
x <- x[, -(1:2)]
problems <- list(list(x, t), list(x[t == 0, ], y[t == 0]), list(x[t == 1, ], y[t == 1]))
set.seed(0)
seconds <- system.time(for (problem in problems) {
  cv.glmnet(problem[[1]], problem[[2]], family = "binomial", nfolds = 5,
            nlambda = 25, lambda.min.ratio = 1 / 64)
})[["elapsed"]]
cat(sprintf('{"seconds": %f}\n', seconds))
