"""The node types that can be named."""

from solvers.nodes.arcsine import ArcsineNodes
from solvers.nodes.base import NodeType
from solvers.nodes.christoffel import ChristoffelNodes
from solvers.nodes.fibonacci import FibonacciNodes
from solvers.nodes.frolov import FrolovNodes
from solvers.nodes.gauss import GaussNodes
from solvers.nodes.halton import HaltonNodes
from solvers.nodes.importance import ImportanceNodes
from solvers.nodes.lattice import LatticeNodes
from solvers.nodes.random import RandomNodes
from solvers.nodes.sobol import SobolNodes
from solvers.nodes.sparse_grid import SparseGridNodes
from solvers.nodes.subsampled import SubsampledNodes
from solvers.nodes.volume import VolumeNodes
from solvers.registry import Registry

NODE_TYPES: Registry[NodeType] = Registry(
    "nodes",
    [
        RandomNodes(),
        ImportanceNodes(),
        ChristoffelNodes(),
        ArcsineNodes(),
        SubsampledNodes(),
        FrolovNodes(),
        FibonacciNodes(),
        LatticeNodes(),
        SobolNodes(),
        HaltonNodes(),
        SparseGridNodes(),
    ],
    replaceable=[GaussNodes(), VolumeNodes()],  # solvers/design adds its own
)
