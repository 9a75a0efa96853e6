"""How a problem is answered: one plugin per method."""

from typing import Any

from methods.base import Method
from methods.bpinn import Bpinn
from methods.dnn_viscosity import DnnViscosity
from methods.ensemble import Ensemble
from methods.lvm_gp import LvmGp

METHODS: dict[str, Method[Any]] = {
    method.name: method for method in (LvmGp(), Bpinn(), Ensemble(), DnnViscosity())
}
