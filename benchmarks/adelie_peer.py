"""adelie's three cross-validated fits, on glmnet.R's file: adelie_peer.py FILE ROWS FORM.

It imports nothing of ours, so that it can run where adelie has the NumPy that it needs.
"""

import json
import os
import sys
import time

import adelie
import numpy as np
from scipy import sparse

path, rows, form = sys.argv[1:]
y, t, *columns = np.fromfile(path).reshape(-1, int(rows))
x = np.transpose(columns)
problems = []
for used, response in ((t >= 0, t), (t == 0, y), (t == 1, y)):
    own = x[used][:, np.ptp(x[used], axis=0) > 0]
    # The lasso is that of standardized columns, and scaling leaves zeros alone.
    own = own / own.std(axis=0)
    matrix = sparse.csc_matrix(own) if form == "sparse" else np.asfortranarray(own)
    problems.append((matrix, response[used]))

start = time.perf_counter()
for matrix, response in problems:
    adelie.cv_grpnet(
        adelie.matrix.sparse(matrix) if form == "sparse" else matrix,
        adelie.glm.binomial(response),
        n_folds=5,
        lmda_path_size=25,
        min_ratio=1 / 64,
        seed=int(os.environ.get("ROUND", 0)),
        progress_bar=False,
    )
print(json.dumps({"seconds": time.perf_counter() - start}))
