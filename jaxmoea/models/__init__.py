"""The models inside the algorithms. Each takes a `mask`, and works under `jit` and `vmap`."""

from jaxmoea.kernels.linalg import lstsq_qr
from jaxmoea.models.gp import GP, fit_gp
from jaxmoea.models.neighbors import knn_classify
from jaxmoea.models.pca import Patches, local_pca
from jaxmoea.models.rbf import RBF, fit_rbf
from jaxmoea.models.rbf_training import train_rbf

__all__ = ["GP", "RBF", "Patches", "fit_gp", "fit_rbf", "knn_classify", "local_pca", "lstsq_qr", "train_rbf"]
