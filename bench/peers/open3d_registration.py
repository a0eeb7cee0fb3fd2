"""Open3D's global registration: FPFH features, RANSAC on their matches, then point-to-plane ICP.

Lengths are multiples of one voxel, itself a share of the fixed cloud's size, so any unit will do.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bench.workload import Array

VOXEL = 0.02  # of the diagonal of the fixed cloud's bounding box

# In voxels.
_NORMAL_RADIUS = 2.0
_FEATURE_RADIUS = 5.0
_MATCH_DISTANCE = 1.5
_ICP_DISTANCE = 0.4

_ICP_POINTS = 5000  # of the moving cloud: more take longer and are no more accurate


def register(p: Array, q: Array, *, voxel: float = VOXEL, seed: int = 0) -> Array:
    """The 4 × 4 matrix that moves the (n, 3) points `q` onto `p`."""
    import open3d as o3d

    o3d.utility.set_verbosity_level(o3d.utility.VerbosityLevel.Error)
    o3d.utility.random.seed(seed)
    steps = o3d.pipelines.registration
    size = voxel * float(np.linalg.norm(np.ptp(p, axis=0)))

    def near(radius: float, most: int) -> Any:
        return o3d.geometry.KDTreeSearchParamHybrid(radius * size, most)

    def described(cloud: Any) -> tuple[Any, Any]:
        few = cloud.voxel_down_sample(size)
        few.estimate_normals(near(_NORMAL_RADIUS, 30))
        # FPFH depends on the normals' signs. Facing the centre is a choice that no pose changes.
        few.orient_normals_towards_camera_location(few.get_center())
        return few, steps.compute_fpfh_feature(few, near(_FEATURE_RADIUS, 100))

    fixed, moving = (
        o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.array(points, float, order="C")))
        for points in (p, q)
    )
    (few_fixed, fixed_features), (few_moving, moving_features) = described(fixed), described(moving)
    coarse = steps.registration_ransac_based_on_feature_matching(
        few_moving,
        few_fixed,
        moving_features,
        fixed_features,
        mutual_filter=True,
        max_correspondence_distance=_MATCH_DISTANCE * size,
        estimation_method=steps.TransformationEstimationPointToPoint(False),
        ransac_n=3,
        checkers=[
            steps.CorrespondenceCheckerBasedOnEdgeLength(0.9),
            steps.CorrespondenceCheckerBasedOnDistance(_MATCH_DISTANCE * size),
        ],
        criteria=steps.RANSACConvergenceCriteria(100_000, 0.999),
    )
    fixed.estimate_normals(near(_NORMAL_RADIUS, 12))
    fine = steps.registration_icp(
        moving.uniform_down_sample(max(len(q) // _ICP_POINTS, 1)),
        fixed,
        _ICP_DISTANCE * size,
        coarse.transformation,
        steps.TransformationEstimationPointToPlane(),
    )
    return np.array(fine.transformation)
