# The baseline: three cross-validated lasso fits. Prints the seconds that they took.
# glmnet.R FILE ROWS FORM. The file has the outcome, the treatment, and the design. For the forms
# "dense" and "sparse" it holds doubles, column by column. For "codes" it holds whole numbers: those
# two, then the starts and columns of the rows' ones.
suppressMessages(library(glmnet))
args <- commandArgs(trailingOnly = TRUE)
n <- as.integer(args[2])
if (args[3] == "codes") {
  v <- readBin(args[1], "integer", file.size(args[1]) / 4)
  x <- Matrix::sparseMatrix(j = v[-(1:(3 * n + 1))], p = v[2 * n + 1:(n + 1)], x = 1, index1 = FALSE)
} else {
  v <- readBin(args[1], "double", file.size(args[1]) / 8)
  x <- matrix(v[-(1:(2 * n))], n)
  if (args[3] == "sparse") x <- Matrix::Matrix(x, sparse = TRUE)
}
y <- v[1:n]
t <- v[n + 1:n]
rm(v)
problems <- list(list(x, t), list(x[t == 0, ], y[t == 0]), list(x[t == 1, ], y[t == 1]))
set.seed(as.integer(Sys.getenv("ROUND", "0")))
seconds <- system.time(for (problem in problems) {
  cv.glmnet(problem[[1]], problem[[2]], family = "binomial", nfolds = 5,
            nlambda = 25, lambda.min.ratio = 1 / 64)
})[["elapsed"]]
cat(sprintf('{"seconds": %f}\n', seconds))
